// Package snapshot reads and writes the contents of a cache at one moment: the
// server's statistics, and what is known of each item but its value.
package snapshot

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/zeebo/xxh3"

	"github.com/slablab/slablab/traces/internal/arrowstream"
	"github.com/slablab/slablab/traces/internal/unpack"
)

// Header describes the server. From saved metadump text, only TimeUnix is known.
type Header struct {
	Version string `json:"version"` // as the version command gives it
	// The replies to stats, stats settings, stats slabs and stats items.
	General  map[string]string `json:"stats"`
	Settings map[string]string `json:"settings"`
	Slabs    map[string]string `json:"slabs"`
	Items    map[string]string `json:"items"`
	// TimeUnix is the snapshot's moment by the server's clock, which the items' times are on.
	TimeUnix int64 `json:"time_unix"`
	// TimeNanos is how long before that moment the server's clock reached TimeUnix, or 0 if that is not known.
	TimeNanos int64 `json:"time_ns,omitempty"`
	// KeyMapping is empty for real keys. For anonymized ones it is a fingerprint,
	// equal to the KeyMapping in the Info of a trace whose keys are mapped alike.
	KeyMapping string `json:"key_mapping,omitempty"`
	// Warnings says what the snapshot lacks, or has by inference.
	Warnings []string `json:"warnings,omitempty"`
}

// Item is a row. Rows are in no order, except that a later row for a key replaces an earlier one.
type Item struct {
	Key            []byte // as a trace has it: 1 to 250 bytes with no space or control byte
	LastAccessUnix int64
	ExpiryUnix     int64  // 0 for never
	CAS            uint64 // 0 if the server keeps none, or it is not known
	ItemBytes      uint32 // header, key and value, which is what picks the class; 0 says that the key is gone
	Flags          uint32 // the client's; 0 if not known, as older releases do not dump them
	Class          uint8  // from 1; 0 if not known
	Fetched        bool   // it has been read since it was stored
}

// File is a snapshot on disk. It holds no file open.
type File struct {
	Header Header
	Rows   int64  // those that replace or remove an item included
	Hash   string // of the file's bytes

	path string
	stat fs.FileInfo
}

const batchRows = 8192

// Open reads through a snapshot, or the saved text of lru_crawler metadump,
// and reports any fault in it. Either may be compressed.
func Open(path string) (*File, error) {
	stat, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: %w", path, fs.ErrNotExist)
	case err != nil:
		return nil, err
	case !stat.Mode().IsRegular():
		return nil, fmt.Errorf("%s is a folder or a pipe: a snapshot is read more than once, so name a file", path)
	}
	f, hash := &File{path: path, stat: stat}, xxh3.New()
	f.Header, err = f.read(hash, func(items []Item) error {
		f.Rows += int64(len(items))
		return nil
	})
	if err != nil {
		return nil, err
	}
	f.Hash = fmt.Sprintf("%016x", hash.Sum64())
	return f, nil
}

// Each gives visit every row, in batches that are valid until it returns, and
// stops at its first error. Several goroutines may call Each at once.
func (f *File) Each(visit func([]Item) error) error {
	var stopped error
	_, err := f.read(io.Discard, func(items []Item) error {
		stopped = visit(items)
		return stopped
	})
	if stopped != nil {
		return stopped
	}
	return err
}

func (f *File) read(seen io.Writer, visit func([]Item) error) (Header, error) {
	file, err := os.Open(f.path)
	if err != nil {
		return Header{}, err
	}
	defer func() { _ = file.Close() }() // only read
	if now, err := file.Stat(); err != nil || now.Size() != f.stat.Size() || !now.ModTime().Equal(f.stat.ModTime()) {
		return Header{}, fmt.Errorf("%s has changed since it was opened", f.path)
	}
	header, err := decode(io.TeeReader(file, seen), visit)
	if errors.Is(err, arrowstream.ErrCut) {
		err = fmt.Errorf("%w: copy it, or take the snapshot, again", arrowstream.ErrCut)
	}
	if err != nil {
		return Header{}, fmt.Errorf("%s: %w", f.path, err)
	}
	return header, nil
}

func decode(source io.Reader, visit func([]Item) error) (Header, error) {
	plain, err := unpack.Decompress(source)
	if err != nil {
		return Header{}, err
	}
	content, head, err := peek(plain)
	switch {
	case err != nil:
		return Header{}, err
	case len(head) == 0:
		return Header{}, errors.New("the file is empty")
	case arrowstream.Detect(head):
		return decodeArrow(content, visit)
	}
	return decodeText(content, head, visit)
}

// peek returns all of source, and its start, which is valid until the first read.
func peek(source io.Reader) (io.Reader, []byte, error) {
	content := bufio.NewReaderSize(source, 64<<10)
	head, err := content.Peek(content.Size())
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return content, head, err
}
