// Package lines reads text as people save it, a line at a time, in bounded memory.
package lines

import (
	"bytes"
	"cmp"
	"errors"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/slablab/slablab/traces/internal/intake"
)

// MaxLineBytes limits a line.
const MaxLineBytes = 64 << 10

// maxIdleLines is more than the blank rows that a spreadsheet can write.
const maxIdleLines = 2_000_000

// BOM is the byte-order mark in UTF-8.
const BOM = "\xef\xbb\xbf"

var (
	errTooLong = errors.New("the line is over the limit of 64 KiB: is this a trace? Name its format with --format")
	errIdle    = errors.New("blank lines and comments are over the limit of 2,000,000 in a row: if this is a trace, remove them")
)

// LooksBinary reports whether head has more control bytes than text does, or is neither UTF-8 nor in lines.
func LooksBinary(head []byte) bool {
	head = head[:min(len(head), 4096)]
	controls := 0
	for _, c := range head {
		if c < ' ' && (c < '\t' || c > '\r') && c != '\x1b' && c != '\x1a' {
			controls++
		}
	}
	return controls*25 > len(head) || !bytes.ContainsAny(head, "\r\n") && len(bytes.ToValidUTF8(head, nil))*2 < len(head)
}

// Encoding returns the encoding of a file that begins with head, or nil for
// UTF-8 and the code pages, whose bytes are taken as they are.
func Encoding(head []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(head, []byte("\xff\xfe\x00\x00")) && wideASCII(head[4:], 4, 0):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case bytes.HasPrefix(head, []byte("\x00\x00\xfe\xff")) && wideASCII(head[4:], 4, 3):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case bytes.HasPrefix(head, []byte("\xff\xfe")), wideASCII(head, 2, 0):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(head, []byte("\xfe\xff")), wideASCII(head, 2, 1):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// wideASCII reports whether head opens with mostly ASCII in units of width bytes.
func wideASCII(head []byte, width, offset int) bool {
	units, ascii := min(len(head)/width, 64), 0
	for i := range units {
		unit := head[i*width:][:width]
		if c := unit[offset]; (c >= ' ' && c < 0x7f || c == '\t' || c == '\r' || c == '\n') && bytes.Count(unit, []byte{0}) == width-1 {
			ascii++
		}
	}
	return units >= 4 && ascii*4 >= units*3
}

// Reader hands out whole lines, each ending in LF: it supplies a missing last
// one, and turns CR into LF in a file that has no other line ends.
type Reader struct {
	// Line is the number of lines consumed.
	Line int64

	source io.Reader
	err    error
	buffer []byte
	// buffer[start:whole] holds whole lines, and buffer[whole:end] part of one.
	start, whole, end int
	crOnly            bool
}

// NewReader reads source, which must be UTF-8 or a code page and begins with head.
func NewReader(source io.Reader, head []byte) *Reader {
	return &Reader{
		source: source,
		buffer: make([]byte, 2*MaxLineBytes+1),
		crOnly: bytes.IndexByte(head, '\n') < 0 && bytes.IndexByte(head, '\r') >= 0,
	}
}

// Buffered returns the whole lines at hand, which may be none.
func (r *Reader) Buffered() []byte { return r.buffer[r.start:r.whole] }

// Consume passes over one line of n bytes at the start of Buffered.
func (r *Reader) Consume(n int) {
	r.start += n
	r.Line++
}

// Next returns the next line without its line end. It is valid until the next call.
func (r *Reader) Next() ([]byte, error) {
	for r.start == r.whole {
		if err := r.fill(); err != nil {
			return nil, err
		}
	}
	line := r.Buffered()
	line = line[:bytes.IndexByte(line, '\n')]
	r.Consume(len(line) + 1)
	if len(line) > MaxLineBytes {
		return nil, &intake.RowError{Unit: "line", Number: r.Line, Cause: errTooLong}
	}
	return bytes.TrimRight(line, "\r"), nil
}

// NextText is Next for formats that pass over blank lines and comments. It trims the line.
func (r *Reader) NextText() ([]byte, error) {
	for idle := 0; ; idle++ {
		line, err := r.Next()
		if err = cmp.Or(err, r.CheckIdle(idle)); err != nil {
			return nil, err
		}
		if line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte(BOM))); len(line) > 0 && line[0] != '#' && string(line) != "\x1a" {
			return line, nil
		}
	}
}

// CheckIdle ends a file that has gone on for too many lines in a row with no request.
func (r *Reader) CheckIdle(lines int) error {
	if lines < maxIdleLines {
		return nil
	}
	return &intake.RowError{Unit: "line", Number: r.Line, Cause: errIdle}
}

func (r *Reader) fill() error {
	r.end = copy(r.buffer, r.buffer[r.whole:r.end])
	r.start, r.whole = 0, 0
	switch {
	case r.end > MaxLineBytes:
		return &intake.RowError{Unit: "line", Number: r.Line + 1, Cause: errTooLong}
	case errors.Is(r.err, io.EOF) && r.end > 0:
		r.buffer[r.end] = '\n'
		r.end++
		r.whole = r.end
		return nil
	case errors.Is(r.err, io.EOF):
		return io.EOF
	case r.err != nil:
		return &intake.RowError{Unit: "line", Number: r.Line + 1, Cause: r.err}
	}
	var n int
	n, r.err = r.source.Read(r.buffer[r.end : len(r.buffer)-1])
	fresh := r.buffer[r.end : r.end+n]
	if r.crOnly {
		for i, c := range fresh {
			if c == '\r' {
				fresh[i] = '\n'
			}
		}
	}
	if last := bytes.LastIndexByte(fresh, '\n'); last >= 0 {
		r.whole = r.end + last + 1
	}
	r.end += n
	return nil
}

// Head returns the whole lines of the start of a file. With all, head is the entire file.
func Head(head []byte, all bool) [][]byte {
	end := []byte{'\n'}
	if !bytes.Contains(head, end) {
		end[0] = '\r'
	}
	found := bytes.Split(head, end)
	if !all && len(found) > 1 {
		found = found[:len(found)-1]
	}
	for i, line := range found {
		found[i] = bytes.TrimPrefix(bytes.TrimRight(line, "\r"), []byte(BOM))
	}
	return found
}
