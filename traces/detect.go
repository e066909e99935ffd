package traces

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/slablab/slablab/traces/internal/delimited"
	"github.com/slablab/slablab/traces/internal/fixed"
	"github.com/slablab/slablab/traces/internal/intake"
	"github.com/slablab/slablab/traces/internal/lines"
	"github.com/slablab/slablab/traces/internal/native"
	"github.com/slablab/slablab/traces/internal/pcap"
	"github.com/slablab/slablab/traces/internal/watch"
)

const (
	// headBytes is how much of a file detection sees: more than the longest line.
	headBytes = 2 * lines.MaxLineBytes
	// maxWindowBytes is twice what zstd's highest level and --long use.
	maxWindowBytes = 256 << 20
)

// input is a file's content, with a copy of its start.
type input struct {
	*bufio.Reader
	head []byte
	all  bool // head is the whole content
}

func newInput(source io.Reader) (input, error) {
	buffered := bufio.NewReaderSize(source, headBytes)
	head, err := buffered.Peek(headBytes)
	if errors.Is(err, io.EOF) {
		return input{buffered, bytes.Clone(head), true}, nil
	}
	return input{buffered, bytes.Clone(head), false}, err
}

func (i input) begins(magic string) bool { return bytes.HasPrefix(i.head, []byte(magic)) }

// decompress returns the content of a zstd or gzip file, and any other as it is.
func (i input) decompress() (input, error) {
	skippableFrame := len(i.head) >= 4 && i.head[0]&0xf0 == 0x50 && string(i.head[1:4]) == "\x2a\x4d\x18"
	switch {
	case i.begins("\x28\xb5\x2f\xfd") || skippableFrame:
		// With a concurrency of 1 it starts no goroutine, and needs no closing.
		decoder, err := zstd.NewReader(i, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindowBytes))
		if err != nil {
			return input{}, err
		}
		return newInput(&decompressor{name: "zstd", source: decoder})
	case i.begins("\x1f\x8b\x08"):
		decoder, err := gzip.NewReader(i.Reader)
		if err != nil {
			return input{}, errors.New("the gzip header is cut short or damaged: copy or download the file again")
		}
		return newInput(&decompressor{name: "gzip", source: decoder})
	}
	return i, nil
}

// decompressor explains failures, and keeps them from passing for the end of the file.
type decompressor struct {
	name   string
	source io.Reader
	err    error
}

func (d *decompressor) Read(p []byte) (n int, err error) {
	if d.err != nil {
		return 0, d.err
	}
	switch n, err = d.source.Read(p); {
	case err == nil || errors.Is(err, io.EOF):
		d.err = err
	case errors.Is(err, io.ErrUnexpectedEOF):
		d.err = fmt.Errorf("the %s data is cut short: copy or download the file again", d.name)
	case errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded):
		d.err = errors.New("the zstd window is over the limit of 256 MiB: pipe the file through zstd -dc --long=31 and read -")
	default:
		d.err = fmt.Errorf("reading %s data: %w", d.name, err)
	}
	return n, d.err
}

// foreignFormats are files that people may take for traces.
var foreignFormats = []struct{ magic, advice string }{
	{"\xfd7zXZ\x00", "is compressed with xz: pipe it through xz -dc and read -"},
	{"BZh91AY&SY", "is compressed with bzip2: pipe it through bzip2 -dc and read -"},
	{"\x04\x22\x4d\x18", "is compressed with lz4: pipe it through lz4 -dc and read -"},
	{"PK\x03\x04", "is a zip archive or a spreadsheet: unpack it, or save it as CSV"},
	{"PAR1", "is in Parquet format: export it as CSV"},
	{"ARROW1", "is an Arrow table, such as a run's results; a native trace is an Arrow stream"},
}

// detect returns the format of the content, where CSV stands for any text.
func (i input) detect() (string, error) {
	for _, foreign := range foreignFormats {
		if i.begins(foreign.magic) {
			return "", errors.New("the file " + foreign.advice)
		}
	}
	switch {
	case pcap.Detect(i.head):
		return pcap.Format, nil
	case native.Detect(i.head):
		return native.Format, nil
	case bytes.IndexByte(i.head[:min(len(i.head), 4096)], 0) < 0:
		return delimited.CSV, nil
	}
	format, ok := fixed.Detect(i.head, i.all)
	switch {
	case ok:
		return format, nil
	case lines.Encoding(i.head) != nil || bytes.Count(i.head, []byte{0})*20 < len(i.head) && utf8.Valid(i.head[:bytes.IndexByte(i.head, 0)]):
		return delimited.CSV, nil
	}
	return "", errors.New("cannot tell the format of this binary file: if it is a trace, give --format oracleGeneral or --format sbin")
}

// newDecoder detects what options leave open, and returns the decoder with its format.
func newDecoder(in *intake.Intake, source io.Reader, options *Options) (intake.Decoder, string, error) {
	content, err := newInput(source)
	if err == nil {
		content, err = content.decompress()
	}
	if err != nil {
		return nil, "", err
	}
	if len(content.head) == 0 {
		return nil, "", errors.New("the file is empty")
	}
	format := options.Format
	if format == "" {
		if format, err = content.detect(); err != nil {
			return nil, "", err
		}
	}
	switch format {
	case native.Format:
		decoder, err := native.NewDecoder(in, content)
		return decoder, format, err
	case pcap.Format:
		decoder, err := pcap.NewDecoder(in, content, uint16(options.Port))
		return decoder, format, err
	case fixed.Oracle, fixed.Sbin:
		return fixed.NewDecoder(in, content.Reader, format), format, nil
	}
	return newTextDecoder(in, content, options)
}

func newTextDecoder(in *intake.Intake, text input, options *Options) (intake.Decoder, string, error) {
	if encoding := lines.Encoding(text.head); encoding != nil {
		var err error
		if text, err = newInput(encoding.NewDecoder().Reader(text)); err != nil {
			return nil, "", err
		}
	}
	if options.Format == watch.Format || options.Format == "" && watch.Detect(lines.Head(text.head, text.all)) {
		return watch.NewDecoder(in, text, text.head), watch.Format, nil
	}
	decoder, err := delimited.NewDecoder(in, text, text.head, text.all, delimited.Options{
		Columns:    options.Columns,
		TimeUnit:   options.TimeUnit,
		IgnoreTime: options.Rate > 0,
		ValueBytes: uint32(options.ValueBytes),
	})
	if err != nil {
		return nil, "", err
	}
	return decoder, decoder.Format(), nil
}
