package server_test

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strings"
)

// requests makes random requests over a few keys. Each leaves its connection at
// the start of a command, or closed.
type requests struct {
	*rand.Rand
	// later allows what 1.6.18 lacks.
	later bool
}

func (g requests) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g requests) key() string {
	return g.pick("a", "b", "c", "n", "n", "pre:fix", strings.Repeat("k", 250))
}

func (g requests) value() string {
	if g.IntN(150) == 0 {
		sizes := []int{3000, 40_000, 600_000, 1 << 20}
		if g.later { // 1.6.45 gives the CAS of an ms that is too large to the next set
			sizes = sizes[:3]
		}
		return strings.Repeat("L", sizes[g.IntN(len(sizes))])
	}
	// No minus sign: memcached refuses a large counter if one lies anywhere behind it in its chunk.
	return g.pick("", "0", "9", "10", "100", "18446744073709551615", " 5", "7 x", "text", "a\r\nb", "\x00")
}

func (g requests) exptime() string { return g.pick("0", "0", "0", "5000", "9000", "-1", "2592001") }

func (g requests) cas() string { return fmt.Sprint(g.IntN(4) * g.IntN(60)) }

func (g requests) noreply() string { return g.pick("", "", "", " noreply") }

func (g requests) classic() string {
	switch value := g.value(); g.IntN(9) {
	case 0, 1, 2:
		return fmt.Sprintf("%s %s %s %s %d%s\r\n%s\r\n", g.pick("set", "set", "add", "replace", "append", "prepend"),
			g.key(), g.pick("0", "7", "4294967295"), g.exptime(), len(value), g.noreply(), value)
	case 3:
		return fmt.Sprintf("cas %s 0 0 %d %s%s\r\n%s\r\n", g.key(), len(value), g.cas(), g.noreply(), value)
	case 4, 5:
		return g.pick("get", "gets", "gat 5000", "gats 0") + " " + g.key() + g.pick("", " "+g.key(), "  "+g.key()+" ") + g.pick("\r\n", "\n")
	case 6:
		return "delete " + g.key() + g.pick("", "", " 0") + g.noreply() + "\r\n"
	case 7:
		return "touch " + g.key() + " " + g.exptime() + g.noreply() + "\r\n"
	}
	return g.pick("mn\r\n", "verbosity 0\r\n", "mn\r\n", "flush_all"+g.noreply()+"\r\n")
}

// metaLine returns a command with some of the given flags, in any order.
func (g requests) metaLine(command, length string, flags ...string) string {
	key := g.key()
	flags = append(flags, "k", "q", "O"+g.pick("1", "opaque"), "P1", "L")
	g.Shuffle(len(flags), func(i, j int) { flags[i], flags[j] = flags[j], flags[i] })
	flags = flags[:g.IntN(min(len(flags), 7))]
	if len(key) < 100 && g.IntN(6) == 0 {
		key, flags = base64.StdEncoding.EncodeToString([]byte(key)), append(flags, "b")
	}
	return strings.Join(append([]string{command, key + length}, flags...), " ") + "\r\n"
}

func (g requests) ifLater(flags ...string) []string {
	if g.later {
		return flags
	}
	return nil
}

func (g requests) meta() string {
	switch value := g.value(); g.IntN(8) {
	case 0, 1, 2:
		return g.metaLine("mg", "", append(g.ifLater("C"+g.cas(), "E77"),
			"v", "c", "f", "h", "l", "s", "t", "u", "T"+g.exptime(), "N5000", "R"+g.pick("10", "7000"))...)
	case 3, 4, 5:
		return g.metaLine("ms", fmt.Sprint(" ", len(value)), append(g.ifLater("s", "N5000", "E77"),
			"c", "I", "F3", "T"+g.exptime(), "C"+g.cas(), "M"+g.pick("S", "E", "R", "A", "P"))...) + value + "\r\n"
	case 6:
		return g.metaLine("md", "", append(g.ifLater("x", "E77"), "I", "T5000", "C"+g.cas())...)
	}
	return "me " + g.key() + "\r\n"
}

func (g requests) arithmetic() string {
	if g.IntN(2) == 0 {
		return g.pick("incr ", "decr ") + g.key() + " " + g.pick("1", "5", "95", "18446744073709551615") + g.noreply() + "\r\n"
	}
	// No T or E: memcached, against its own document, loses them when the counter changes chunks.
	return g.metaLine("ma", "", "v", "c", "t", "N5000", "J13", "D7", "C"+g.cas(), "M"+g.pick("I", "D", "+", "-"))
}

// malformed puts a key that is never stored before a long one, because memcached
// reads it before refusing the get, and slablab does not.
func (g requests) malformed() string {
	long := strings.Repeat("k", 251)
	return g.pick(
		"", " ", "x", "bogus", "GET a", " get a", "bget a", "get", "gat", "gat x a", "get z "+long, "get a\x00b",
		"set", "set a", "set a 0 0", "set a 0 0 -1", "set a 0 0 x", "set a 0 0 2147483647", "set a 0 0 1\r\nxyz", "set a 0 0 1 noreply\r\nxyz",
		"set a x 0 2\r\nzz", "set a 0 x 2\r\nzz", "set "+long+" 0 0 2\r\nzz", "set a 0 0 2 x y\r\nzz", "set a +1 +0 +2\r\nzz", "cas a 0 0 2 x\r\nzz",
		"delete", "delete a 5", "delete a 0 x", "delete a b c d", "delete "+long, "incr", "incr a", "incr a x", "incr a -1", "incr a 1 x y",
		"incr a 18446744073709551616", "touch a", "touch a x", "touch "+long+" 0", "flush_all x", "flush_all 0 0 0", "verbosity", "verbosity x",
		"mg", "mg "+long, "mg a v v", "mg a ?", "mg a Tx", "mg a \xff", "mg !!! b", "mg z O"+strings.Repeat("o", 32), "mx a", "me", "md", "ma",
		"ms a", "ms a x", "ms a 2 MX\r\nzz", "ms a 2 MSS\r\nzz", "ms a 2 Fx\r\nzz", "ms a 1 q\r\nxyz", "md a ?", "md a Cx", "ma a MX", "ma a Dx",
		"slabs", "slabs reassign 1 1", "slabs reassign 1 99", "slabs reassign x 1", "slabs automove 9", "slabs automove ratio x",
		"lru", "lru tune 50 50 1 1", "lru tune 1 1 0 1", "lru mode x", "lru_crawler", "lru_crawler crawl 1", "lru_crawler sleep 9999999",
		"cache_memlimit 1", "cache_memlimit x", "stats bogus", "stats detail", "stats cachedump", "stats cachedump 99 1", "stats sizes",
		"watch bogus", "shutdown", "quit", "POST / HTTP/1.1",
	) + "\r\n"
}

func binaryRequest(opcode byte, opaque uint32, cas uint64, extras []byte, key, value string) string {
	header := []byte{0x80, opcode, byte(len(key) >> 8), byte(len(key)), byte(len(extras)), 0, 0, 0}
	header = binary.BigEndian.AppendUint32(header, uint32(len(extras)+len(key)+len(value)))
	header = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(header, opaque), cas)
	return string(header) + string(extras) + key + value
}

func (g requests) opcode(choices ...byte) byte { return choices[g.IntN(len(choices))] }

func (g requests) binaryCAS() uint64 { return uint64(g.IntN(2) * g.IntN(2) * g.IntN(100)) }

func (g requests) expiration() []byte {
	return binary.BigEndian.AppendUint32(nil, []uint32{0, 0, 5000, 2592001}[g.IntN(4)])
}

func (g requests) binary() string {
	opaque := g.Uint32N(1000)
	switch g.IntN(12) {
	case 0, 1, 2:
		return binaryRequest(g.opcode(0x00, 0x09, 0x0c, 0x0d), opaque, 0, nil, g.key(), "")
	case 3, 4, 5, 6:
		extras := append([]byte{0, 0, 0, byte(g.IntN(2))}, g.expiration()...)
		return binaryRequest(g.opcode(0x01, 0x01, 0x02, 0x03, 0x11, 0x12, 0x13), opaque, g.binaryCAS(), extras, g.key(), g.value())
	case 7:
		return binaryRequest(g.opcode(0x0e, 0x0f, 0x19, 0x1a), opaque, g.binaryCAS(), nil, g.key(), g.value())
	case 8:
		return binaryRequest(g.opcode(0x04, 0x14), opaque, g.binaryCAS(), nil, g.key(), "")
	case 9, 10:
		return binaryRequest(g.opcode(0x1c, 0x1d, 0x1e, 0x23, 0x24), opaque, 0, g.expiration(), g.key(), "")
	}
	return binaryRequest(g.opcode(0x0a, 0x0b, 0x0a, 0x08, 0x18), opaque, 0, nil, "", "")
}

func (g requests) binaryArithmetic() string {
	extras := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, g.Uint64N(100)), g.Uint64N(1000))
	extras = binary.BigEndian.AppendUint32(extras, []uint32{0, 5000, 1<<32 - 1}[g.IntN(3)])
	return binaryRequest(g.opcode(0x05, 0x06, 0x15, 0x16), 1, g.binaryCAS(), extras, g.key(), "")
}

func (g requests) binaryMalformed() string {
	short := []byte(binaryRequest(0x00, 1, 0, nil, "key", ""))
	short[11] = 1 // a body shorter than its key
	return g.pick(
		binaryRequest(0x60, 1, 0, nil, "", "body"), binaryRequest(0x00, 1, 0, nil, "", ""), binaryRequest(0x00, 1, 0, []byte{1}, "a", ""),
		binaryRequest(0x01, 1, 0, nil, "a", "v"), binaryRequest(0x04, 1, 0, nil, "a", "v"), binaryRequest(0x05, 1, 0, make([]byte, 8), "a", ""),
		binaryRequest(0x00, 1, 0, nil, strings.Repeat("k", 251), ""), binaryRequest(0x10, 1, 0, nil, "bogus", ""), binaryRequest(0x20, 1, 0, nil, "", ""),
		binaryRequest(0x21, 1, 0, nil, "PLAIN", "\x00u\x00p"), binaryRequest(0x07, 1, 0, nil, "", ""), binaryRequest(0x17, 1, 0, nil, "", ""),
		string(short), binaryRequest(0x0a, 1, 0, nil, "", "")+strings.Repeat("\x81", 24),
	)
}

// batch returns requests to be sent without waiting between them. A counter is
// changed only at the start: behind an unsent reply, whether that happens in
// place depends on how the bytes arrive. Malformed requests go alone, as
// memcached drops earlier replies with some of them.
func (g requests) batch(useBinary bool) string {
	malformed, first, next := g.malformed, g.arithmetic, func() string { return []func() string{g.classic, g.meta}[g.IntN(2)]() }
	if useBinary {
		malformed, first, next = g.binaryMalformed, g.binaryArithmetic, g.binary
	}
	var batch string
	switch g.IntN(6) {
	case 0:
		// 1.6.45 ends its refusal of a long key in a get twice, and gives the CAS
		// of an ms with a bad value to the next set.
		if request := malformed(); !g.later || !strings.HasPrefix(request, "get z k") && !strings.HasPrefix(request, "ms a 1 ") {
			return request
		}
	case 1, 2:
		batch = first()
	}
	for range 1 + g.IntN(3) {
		batch += next()
	}
	return batch
}
