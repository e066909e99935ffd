package text

import (
	"math"

	"github.com/slablab/slablab/server/internal/client"
	"github.com/slablab/slablab/server/internal/decimal"
)

// The numbers of a command line are read as the emulated release reads them.

func parseUint64(c *client.Client, word []byte) (uint64, bool) {
	if c.Is1645() {
		return decimal.StrictUint64(word)
	}
	return decimal.Uint64(word)
}

func parseUint32(c *client.Client, word []byte) (uint32, bool) {
	if c.Is1645() {
		return decimal.StrictUint32(word)
	}
	return decimal.Uint32(word)
}

func parseInt32(c *client.Client, word []byte) (int32, bool) {
	if c.Is1645() {
		return decimal.StrictInt32(word)
	}
	return decimal.Int32(word)
}

func parseExpiry(c *client.Client, word []byte) (uint32, bool) {
	exptime, ok := parseInt32(c, word)
	return c.Cache.Expiry(int64(exptime)), ok
}

func parseLength(c *client.Client, word []byte) (int, bool) {
	length, ok := parseInt32(c, word)
	return int(length), ok && length >= 0 && length <= math.MaxInt32-int32(len(crlf))
}
