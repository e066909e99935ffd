package pcap

import (
	"bytes"
	"encoding/base64"
	"math"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/slablab/slablab/traces/internal/row"
)

// flag returns the argument of the meta flag with that letter.
func (w words) flag(letter byte) (argument []byte, present bool) {
	for word := w.next(); len(word) > 0; word = w.next() {
		if word[0] == letter {
			return word[1:], true
		}
	}
	return nil, false
}

func (w words) has(letter byte) bool {
	_, present := w.flag(letter)
	return present
}

func (w words) number(letter byte, high uint32) uint32 {
	argument, _ := w.flag(letter)
	value, _ := unsigned(argument, high)
	return value
}

// expiry returns the time that a flag gives, 0 without it.
func (w words) expiry(letter byte) int64 {
	argument, _ := w.flag(letter)
	value, _ := expiry(argument)
	return value
}

// precedes reports whether both flags are there, in that order.
func (w words) precedes(first, second byte) bool {
	for word := w.next(); len(word) > 0; word = w.next() {
		if word[0] == first {
			return w.has(second)
		}
	}
	return false
}

// opaque is 0 if there is none.
func (w words) opaque() uint64 {
	if token, present := w.flag('O'); present {
		return xxh3.Hash(token)
	}
	return 0
}

// plainKey undoes the b flag, into room.
func (w words) plainKey(key, room []byte) []byte {
	if w.has('b') {
		if decoded, err := base64.StdEncoding.AppendDecode(room, key); err == nil {
			return decoded
		}
	}
	return key
}

func (w words) mode() byte {
	if mode, _ := w.flag('M'); len(mode) > 0 {
		return mode[0]
	}
	return 0
}

func (c *connection) metaRequest(command byte, line words) bool {
	key := line.next()
	size, ok := uint32(0), strings.IndexByte("gdae", command) >= 0
	if command == 's' {
		size, ok = unsigned(line.next(), row.MaxValueBytes)
	}
	if !ok || len(key) == 0 {
		return false
	}
	var room [row.MaxKeyBytes]byte
	sent := c.send(meta, row.Get, line.plainKey(key, room[:0]))
	sent.opcode, sent.tag, sent.echoes = command, line.opaque(), line.has('k')
	sent.quiet, sent.silence = line.has('q'), row.Hit
	sent.bare, sent.compares = !sent.quiet, command != 'g' && line.has('C')
	switch command {
	case 'g':
		sent.metaGet(line)
	case 's':
		sent.metaSet(line, size)
		c.requests.skipValue(size)
	case 'd':
		sent.metaDelete(line)
	case 'a':
		sent.metaArithmetic(line)
	case 'e':
		sent.hidden, sent.quiet, sent.bare = true, false, false
	}
	c.await(sent)
	return true
}

func (c *call) metaGet(flags words) {
	c.valued, c.silence = flags.has('v'), row.Miss
	c.bare = !c.valued || flags.has('C') // which leaves out a value that the client has
	if flags.has('T') {
		c.Op = row.Gat
		c.setExpiry(flags.expiry('T'))
	} else if flags.has('c') {
		c.Op = row.Gets
	}
	if flags.has('N') {
		c.createOnMiss(0, flags.expiry('N'))
		c.quiet, c.recaches, c.createdLast = false, flags.has('R'), flags.precedes('T', 'N')
	}
	if flags.has('u') {
		c.caveat = "mg commands whose u flag (leave the LRU alone) a trace cannot express"
	}
}

func (c *call) metaSet(flags words, size uint32) {
	c.ValueBytes, c.Flags = size, flags.number('F', math.MaxUint32)
	switch mode := flags.mode(); {
	case mode == 'E':
		c.Op = row.Add
	case mode == 'A':
		c.Op = row.Append
	case mode == 'P':
		c.Op = row.Prepend
	case flags.has('C'):
		if c.Op = row.Cas; flags.has('I') {
			c.caveat = "ms commands with C and I, taken to set their TTL, though a stale one keeps the old"
		}
	case mode == 'R':
		c.Op = row.Replace
	default:
		c.Op = row.Set
	}
	c.failureDeletes = c.Op != row.Set // as a set's does in a replay too
	if c.setExpiry(flags.expiry('T')); extends(c.Op) && flags.has('N') {
		c.createOnMiss(0, flags.expiry('N'))
	}
}

func (c *call) metaDelete(flags words) {
	switch {
	case flags.has('x'): // an empty value takes the item's place
		c.Op, c.Flags = row.Replace, flags.number('F', math.MaxUint32)
		c.setExpiry(flags.expiry('T'))
	case !flags.has('I'):
		c.Op = row.Delete
	case flags.has('T'):
		c.Op = row.Touch
		c.setExpiry(flags.expiry('T'))
	default:
		c.Op, c.marksOnly = row.Delete, true
	}
}

func (c *call) metaArithmetic(flags words) {
	if c.Op = row.Incr; flags.mode() == 'D' || flags.mode() == '-' {
		c.Op = row.Decr
	}
	if flags.has('N') {
		initial, _ := flags.flag('J')
		c.createOnMiss(uint32(max(len(bytes.TrimLeft(initial, "0")), 1)), flags.expiry('N'))
	}
	if c.touches = flags.has('T'); c.touches {
		c.touchLife, c.createdLast = c.lifeUntil(flags.expiry('T')), flags.precedes('T', 'N')
	}
	// 1.6.18 reports an item that it has created even to a quiet command.
	answers := !c.quiet || c.creates
	c.valued, c.bare = answers && flags.has('v'), answers && !flags.has('v')
}

func (c *connection) metaReply(status []byte, line words) {
	size := line.number('s', row.MaxValueBytes)
	switch string(status) {
	case "VA":
		var ok bool
		if size, ok = unsigned(line.next(), row.MaxValueBytes); !ok {
			return
		}
		c.replies.skipValue(size)
	case "ME":
		line = nil // its words are not flags
	}
	var room [row.MaxKeyBytes]byte
	key, echoed := line.flag('k')
	key, tag := line.plainKey(key, room[:0]), line.opaque()
	hit := string(status) == "VA" || string(status) == "HD"
	matches := func(w *call) bool {
		// Older releases repeat neither key nor opaque on a miss.
		excused := !hit && !w.quiet
		return w.family == meta && w.takes(status) &&
			(w.tag == tag || tag == 0 && excused) && (echoed && bytes.Equal(w.Key, key) || !echoed && (!w.echoes || excused))
	}
	var answered *call
	if echoed || tag != 0 {
		answered = c.answer(matches)
	} else {
		answered = c.answerUnnamed(matches)
	}
	switch {
	case answered == nil:
	case !hit:
		if answered.Outcome = row.Miss; string(status) == "EX" && answered.Op != row.Cas {
			answered.verdict = otherCAS
		}
	case answered.Op.IsRead():
		answered.Outcome, answered.ValueBytes, answered.Flags = row.Hit, size, line.number('f', math.MaxUint32)
		// The right to refill an item (W) is also given for one that is stale (X).
		answered.creates = answered.creates && size == 0 && line.has('W') && !line.has('X')
	default:
		answered.Outcome = row.Hit
	}
}

// takes reports whether a meta command can get a reply.
func (c *call) takes(status []byte) bool {
	switch string(status) {
	case "VA":
		return c.valued
	case "HD":
		return c.bare
	case "EN":
		return c.Op.IsRead() && !c.quiet
	case "ME":
		return c.opcode == 'e'
	case "NS":
		return c.opcode == 's' && c.Op != row.Set && c.Op != row.Cas || c.opcode == 'a' && c.creates
	case "NF":
		return c.Op == row.Cas || c.opcode == 'd' || c.opcode == 'a' && !c.creates
	}
	return c.compares
}
