package pcap

import (
	"bytes"
	"encoding/base64"
	"math"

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

// metaOp returns the classic operation nearest to a meta command, and what silence means with the q flag.
func metaOp(command byte, flags words) (op row.Op, silence row.Outcome, ok bool) {
	mode, _ := flags.flag('M')
	switch {
	case command == 'g' && flags.has('T'):
		return row.Gat, row.Miss, true
	case command == 'g' && flags.has('c'):
		return row.Gets, row.Miss, true
	case command == 'g':
		return row.Get, row.Miss, true
	case command == 'd':
		return row.Delete, row.Unknown, true
	case command == 'a' && bytes.ContainsAny(mode, "Dd-"):
		return row.Decr, row.Unknown, true
	case command == 'a':
		return row.Incr, row.Unknown, true
	case command != 's':
		return 0, 0, false
	}
	switch string(mode) {
	case "E", "e":
		return row.Add, row.Hit, true
	case "A", "a":
		return row.Append, row.Hit, true
	case "P", "p":
		return row.Prepend, row.Hit, true
	}
	if flags.has('C') {
		return row.Cas, row.Hit, true
	}
	if bytes.ContainsAny(mode, "Rr") {
		return row.Replace, row.Hit, true
	}
	return row.Set, row.Hit, true
}

func (c *connection) metaRequest(command byte, line words) bool {
	key := line.next()
	var size uint32
	if command == 's' {
		var ok bool
		if size, ok = unsigned(line.next(), row.MaxValueBytes); !ok {
			return false
		}
	}
	op, silence, ok := metaOp(command, line)
	if !ok || len(key) == 0 {
		return false
	}
	var room [row.MaxKeyBytes]byte
	sent := c.send(meta, op, line.plainKey(key, room[:0]))
	sent.quiet, sent.silence, sent.tag, sent.echoes = line.has('q'), silence, line.opaque(), line.has('k')
	if op.IsStore() {
		sent.ValueBytes, sent.Flags = size, line.number('F', math.MaxUint32)
		c.requests.skipValue(size)
	}
	if op.IsStore() || op == row.Gat {
		argument, _ := line.flag('T')
		ttl, _ := expiry(argument)
		sent.setExpiry(ttl)
	}
	if line.has('N') || line.has('I') {
		c.d.in.Count("meta commands whose N or I flag (create on a miss, mark stale) a trace cannot express", 1)
	}
	c.await(sent)
	return true
}

func (c *connection) metaReply(status []byte, line words) {
	size := line.number('s', row.MaxValueBytes)
	if string(status) == "VA" {
		var ok bool
		if size, ok = unsigned(line.next(), row.MaxValueBytes); !ok {
			return
		}
		c.replies.skipValue(size)
	}
	var room [row.MaxKeyBytes]byte
	key, echoed := line.flag('k')
	key, tag := line.plainKey(key, room[:0]), line.opaque()
	hit := string(status) == "VA" || string(status) == "HD"
	answered := c.answer(func(w *call) bool {
		// Older releases repeat neither key nor opaque on a miss.
		return w.family == meta && metaReplyFits(w, status) &&
			(w.tag == tag || tag == 0 && !hit) && (echoed && bytes.Equal(w.Key, key) || !echoed && (!w.echoes || !hit))
	})
	if answered == nil {
		return
	}
	if answered.Outcome = row.Miss; !hit {
		return
	}
	if answered.Outcome = row.Hit; answered.Op.IsRead() {
		answered.ValueBytes, answered.Flags = size, line.number('f', math.MaxUint32)
		if answered.quiet && !echoed && tag == 0 {
			c.d.in.Count("hits of quiet mg commands with no k or O flag, credited to the first that was waiting", 1)
		}
	}
}

func metaReplyFits(w *call, status []byte) bool {
	switch string(status) {
	case "VA":
		return w.Op.IsRead() || w.Op == row.Incr || w.Op == row.Decr
	case "HD":
		return w.Op.IsRead() || !w.quiet
	case "EN":
		return w.Op.IsRead() && !w.quiet
	}
	return !w.Op.IsRead()
}
