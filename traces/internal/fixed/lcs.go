package fixed

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/slablab/slablab/traces/internal/intake"
	"github.com/slablab/slablab/traces/internal/row"
)

// LCS is libCacheSim's own format: a header, then records whose layout goes by its version.
const LCS = "lcs"

const (
	lcsMagic       = 0x123456789abcdef0 // the header's first and last word
	lcsHeaderBytes = 8192
	lcsVersionAt   = 8
	lcsRequestsAt  = 24
)

// lcsRecordBytes is by version. The first is oracleGeneral's record. The second
// has u8 op and u24 tenant after the size. The third is u32 seconds, u64 id, i64
// size, op and tenant, u32 TTL, i64 next access; the rest add features to it.
var lcsRecordBytes = [...]int{1: oracleBytes, 28, 36, 40, 44, 52, 68, 100}

// DetectLCS reports whether head begins an lcs file.
func DetectLCS(head []byte) bool { return len(head) >= 8 && le.Uint64(head) == lcsMagic }

// NewLCSDecoder reads the header from source.
func NewLCSDecoder(in *intake.Intake, source *bufio.Reader) (*Decoder, error) {
	header := make([]byte, lcsHeaderBytes)
	switch n, err := io.ReadFull(source, header); {
	case !DetectLCS(header[:n]):
		return nil, errors.New("the file does not begin as lcs does: leave out --format")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errors.New("the lcs header is cut short: copy or download the file again")
	case err != nil:
		return nil, err
	case !DetectLCS(header[lcsHeaderBytes-8:]):
		return nil, errors.New("the lcs header is damaged, or not of the kind that has 8,192 bytes: convert the trace again with today's libCacheSim")
	}
	version := le.Uint64(header[lcsVersionAt:])
	if version == 0 || version >= uint64(len(lcsRecordBytes)) {
		return nil, fmt.Errorf("the file is lcs version %d, and slablab reads 1 to %d: convert it to one of those", version, len(lcsRecordBytes)-1)
	}
	return &Decoder{in: in, source: source, recordBytes: lcsRecordBytes[version], promised: int64(le.Uint64(header[lcsRequestsAt:]))}, nil
}

// addLCS reads a record of version 2 or later.
func addLCS(block *intake.Block, record []byte) error {
	size, code, ttl := int64(le.Uint32(record[12:])), record[16], uint32(0)
	if len(record) > lcsRecordBytes[2] {
		size, code, ttl = max(int64(le.Uint64(record[12:])), 0), record[20], le.Uint32(record[24:])
	}
	if ttl > math.MaxInt32 {
		ttl = 0 // -1
	}
	const none, read, write, update, oldInvalid, invalid = 0, 12, 13, 14, 15, 255
	var op row.Op
	switch code {
	case none, read, oldInvalid, invalid: // a source with no operations leaves any of these
	case write, update:
		op = row.Set
	default:
		if int(code) > len(sbinOps) {
			return fmt.Errorf("the operation %d is not one of libCacheSim's", code)
		}
		op = sbinOps[code-1]
	}
	if size > row.MaxValueBytes {
		return intake.TooLarge(uint64(size))
	}
	*block.Add() = row.Request{
		TimeNanos: int64(le.Uint32(record)) * 1e9, Key: keyOf(block, le.Uint64(record[4:])),
		Client: row.NoClient, ValueBytes: uint32(size), TTLSeconds: ttl, Op: op,
	}
	return nil
}
