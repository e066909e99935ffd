package text

import (
	"encoding/base64"
	"strconv"

	"github.com/slablab/slablab/server/internal/client"
	"github.com/slablab/slablab/server/internal/decimal"
	"github.com/slablab/slablab/server/internal/item"
)

const (
	maxMetaWords   = 19
	maxOpaqueBytes = 32 // with its O

	badToken      = "CLIENT_ERROR bad token in command line format"
	badFlag       = "CLIENT_ERROR invalid flag"
	opaqueTooLong = "CLIENT_ERROR opaque token too long"
)

// meta is a parsed meta command.
type meta struct {
	key   []byte
	flags words // in the client's order, which is that of the reply
	given [2]uint64

	expiry, createExpiry, recacheBefore uint32 // T, N, R
	clientFlags                         uint32 // F
	compareCAS, newCAS                  uint64 // C, E
	initial, delta                      uint64 // J, D
	mode                                byte   // M
	longOpaque                          bool
}

func (m *meta) has(flag byte) bool { return m.given[flag>>6&1]&(1<<(flag&63)) != 0 }

// admitMeta makes the checks that come before a command's flags are read.
func admitMeta(c *client.Client, w words, tooMany string) bool {
	switch {
	case len(w[1]) > item.MaxKeyBytes:
		c.Out.Line(badFormat)
	case len(w) > maxMetaWords:
		c.Out.Line(tooMany)
	default:
		return true
	}
	return false
}

// parse reads the flags, and returns an error line or "". Of several bad tokens
// the last is reported, as memcached does.
func (m *meta) parse(c *client.Client, key []byte, flags words) (problem string) {
	m.key, m.flags, m.delta = key, flags, 1
	for _, word := range flags {
		flag := word[0]
		if flag >= 127 || m.has(flag) {
			return "CLIENT_ERROR duplicate flag"
		}
		m.given[flag>>6] |= 1 << (flag & 63)
		switch bad := m.parseFlag(c, flag, word[1:]); {
		case bad == badFlag:
			return bad
		case bad != "" && (bad != badFormat || problem == ""):
			problem = bad
		}
	}
	return problem
}

func (m *meta) parseFlag(c *client.Client, flag byte, token []byte) (problem string) {
	ok := true
	switch flag {
	case 'b':
		m.key, ok = decodeKey(c, m.key)
		problem = "CLIENT_ERROR error decoding key"
	case 'T':
		m.expiry, ok = parseExpiry(c, token)
		problem = badToken
	case 'N':
		m.createExpiry, ok = parseExpiry(c, token)
		problem = badToken
	case 'R':
		m.recacheBefore, ok = parseExpiry(c, token)
		problem = badToken
	case 'F':
		m.clientFlags, ok = decimal.Uint32(token)
		problem = badFormat
	case 'C':
		m.compareCAS, ok = decimal.Uint64(token)
		problem = badToken
	case 'E':
		m.newCAS, ok = decimal.Uint64(token)
		problem = badToken
	case 'J':
		m.initial, ok = decimal.Uint64(token)
		problem = "CLIENT_ERROR invalid numeric initial value"
	case 'D':
		m.delta, ok = decimal.Uint64(token)
		problem = "CLIENT_ERROR invalid numeric delta value"
	case 'M':
		if ok = len(token) == 1 || len(token) > 1 && c.Is1645(); ok {
			m.mode = token[0]
		}
		problem = "CLIENT_ERROR incorrect length for M token"
	case 'O':
		m.longOpaque = len(token) >= maxOpaqueBytes
	case 'c', 'f', 'h', 'k', 'l', 'q', 's', 't', 'u', 'v', 'x', 'I', 'L', 'P':
	default:
		return badFlag
	}
	if ok {
		return ""
	}
	return problem
}

func parseExpiry(c *client.Client, token []byte) (uint32, bool) {
	exptime, ok := decimal.Int32(token)
	return c.Cache.Expiry(int64(exptime)), ok
}

// decodeKey decodes in place, since a key only shrinks.
func decodeKey(c *client.Client, encoded []byte) ([]byte, bool) {
	n, err := base64.StdEncoding.Decode(c.KeySpace[:], encoded)
	return encoded[:copy(encoded, c.KeySpace[:n])], err == nil && n > 0
}

func (m *meta) keyMarks() item.Marks {
	if m.has('b') {
		return item.BinaryKey
	}
	return 0
}

// appendEcho appends what any reply repeats of one flag: the opaque or the key.
func (m *meta) appendEcho(text, flag []byte, binaryKey bool) []byte {
	switch {
	case flag[0] == 'O':
		return append(append(text, ' '), flag...)
	case flag[0] != 'k':
		return text
	case binaryKey:
		return append(base64.StdEncoding.AppendEncode(append(text, " k"...), m.key), " b"...)
	}
	return append(append(text, " k"...), m.key...)
}

// replyWithoutItem adds a reply that has only a code and the echoed flags.
func (m *meta) replyWithoutItem(c *client.Client, code string) {
	c.Out.String(code)
	for _, flag := range m.flags {
		c.Out.Text = m.appendEcho(c.Out.Text, flag, m.has('b'))
	}
	c.Out.EndLine()
}

func appendTTL(c *client.Client, it *item.Item) {
	if it.Expiry == 0 {
		c.Out.String(" t-1")
	} else {
		c.Out.Text = strconv.AppendUint(append(c.Out.Text, " t"...), uint64(it.Expiry-c.Cache.Now()), 10)
	}
}
