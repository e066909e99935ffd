// Package unpack finds the traces inside a file, through any layers of
// compression and archives. It writes no member under its own name.
package unpack

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/slablab/slablab/traces/internal/intake"
)

const (
	maxLayers  = 6
	maxMembers = 100_000
	// Past freeBytes, a layer may hold maxExpansion times the file's size. Real traces reach about 50.
	freeBytes    = 256 << 20
	maxExpansion = 1000
	// maxSpoolBytes limits the temporary copy of a format that is read from its end.
	maxSpoolBytes = 64 << 30
)

var (
	errLayers    = fmt.Errorf("archives and compression are nested over the limit of %d layers: unpack the file, and name the traces in it", maxLayers)
	errMembers   = errors.New("the archive is over the limit of 100,000 members: unpack it, and join the traces in it")
	errExpansion = fault{errors.New("the file expands over the limit of 1,000 times its size: if it is a trace, unpack it first")}
	errSpool     = errors.New("it is over the limit of 64 GiB for Parquet or zip that is compressed, in an archive or on a pipe: save it as a file of its own")
)

// File gives the contents of one file in turn, and names each to the intake.
type File struct {
	in    *intake.Intake
	first io.Reader // until Next has taken it
	whole *io.SectionReader

	open     []level // the archives around the current content, outermost first
	spool    *spool  // of the current content
	members  int
	contents int

	readBytes  int64
	layerBytes [maxLayers + 1]int64
}

type level struct {
	next   archive
	path   string
	layers int
	spool  *spool
}

// Open reads source, which in names. If it is a regular file, whole has the same bytes.
func Open(in *intake.Intake, source io.Reader, whole *io.SectionReader) *File {
	f := &File{in: in, whole: whole}
	f.first = readerFunc(func(p []byte) (int, error) {
		n, err := source.Read(p)
		f.readBytes += int64(n)
		return n, err
	})
	return f
}

type readerFunc func([]byte) (int, error)

func (r readerFunc) Read(p []byte) (int, error) { return r(p) }

// Next returns the next content that is neither compressed nor an archive, or io.EOF.
func (f *File) Next() (*Content, error) {
	f.spool.remove()
	f.spool = nil
	for {
		source, layers, err := f.nextSource()
		if err != nil {
			return nil, err
		}
		content, err := f.peel(source, layers)
		switch {
		case err != nil:
			return nil, err
		case content == nil:
		case len(content.Head) > 0:
			f.contents++
			return content, nil
		case len(f.open) == 0:
			return nil, errors.New("the file is empty")
		default:
			f.skip()
		}
	}
}

func (f *File) skip() {
	f.in.Count("archive members skipped (empty files, links, notes, checksums and the like)", 1)
}

func (f *File) nextSource() (source io.Reader, layers int, err error) {
	if source, f.first = f.first, nil; source != nil {
		return source, 0, nil
	}
	for len(f.open) > 0 {
		top := f.open[len(f.open)-1]
		f.in.Begin(top.path)
		name, member, err := top.next()
		if errors.Is(err, io.EOF) {
			top.spool.remove()
			f.open = f.open[:len(f.open)-1]
			continue
		}
		switch f.members++; {
		case err != nil:
			return nil, 0, err
		case f.members > maxMembers:
			return nil, 0, errMembers
		case member == nil:
		case companion.MatchString(name):
			f.skip()
		default:
			f.in.Begin(top.path + ": " + strings.Trim(strconv.Quote(fmt.Sprintf("%.200s", name)), `"`))
			return f.bounded(member, top.layers), top.layers, nil
		}
	}
	if f.contents == 0 {
		return nil, 0, errors.New("the archive holds no trace")
	}
	return nil, 0, io.EOF
}

// peel takes off the compression. If it finds an archive, it opens that and returns no content.
func (f *File) peel(source io.Reader, layers int) (*Content, error) {
	for ; ; layers++ {
		content, err := NewContent(source)
		if err != nil {
			return nil, err
		}
		if layers == 0 {
			content.whole = f.whole
		}
		compression := content.compression()
		switch {
		case compression == "" && !content.isZip() && !content.isTar():
			return content, nil
		case layers == maxLayers:
			return nil, errLayers
		case compression == "":
			return nil, f.enter(content, layers+1)
		}
		if source, err = content.decompress(compression); err != nil {
			return nil, err
		}
		// One layer of gzip or zstd ends by its design, and a trace that repeats itself may need all of it.
		if layers > 0 || compression != "gzip" && compression != "zstd" {
			source = f.bounded(source, layers+1)
		}
	}
}

func (f *File) enter(content *Content, layers int) error {
	entered := level{path: f.in.Path(), layers: layers}
	if content.isZip() {
		whole, err := f.Whole(content)
		if err != nil {
			return err
		}
		if entered.next, err = openZip(whole); err != nil {
			return err
		}
		entered.spool, f.spool = f.spool, nil
	} else {
		entered.next = openTar(f.bounded(content, 0))
	}
	f.open = append(f.open, entered)
	return nil
}

// bounded counts source towards the limit on one layer. Layer 0 counts what tars and copies take in.
func (f *File) bounded(source io.Reader, layer int) io.Reader {
	return readerFunc(func(p []byte) (int, error) {
		fileBytes := f.readBytes
		if f.whole != nil {
			fileBytes = f.whole.Size()
		}
		if f.layerBytes[layer] > max(freeBytes, maxExpansion*fileBytes) {
			return 0, errExpansion
		}
		n, err := source.Read(p)
		f.layerBytes[layer] += int64(n)
		return n, err
	})
}

// Whole returns the current content, none of which has been read, for reading
// in any order. Unless it is a file of its own, that takes a temporary copy.
func (f *File) Whole(content *Content) (*io.SectionReader, error) {
	switch {
	case content.whole != nil:
		return content.whole, nil
	case content.All:
		return io.NewSectionReader(strings.NewReader(string(content.Head)), 0, int64(len(content.Head))), nil
	}
	file, err := os.CreateTemp("", "slablab-trace-")
	if err != nil {
		return nil, fmt.Errorf("this format is read from its end, and needs a temporary copy (TMPDIR says where): %w", err)
	}
	f.spool = &spool{file, os.Remove(file.Name()) == nil}
	size, err := io.Copy(file, io.LimitReader(f.bounded(content, 0), maxSpoolBytes+1))
	if size > maxSpoolBytes {
		err = errSpool
	}
	return io.NewSectionReader(file, 0, size), err
}

// spool is a temporary file, which has no name where the system allows that.
type spool struct {
	file     *os.File
	unlinked bool
}

func (s *spool) remove() {
	if s == nil {
		return
	}
	if _ = s.file.Close(); !s.unlinked {
		_ = os.Remove(s.file.Name())
	}
}

// Close removes any temporary copies.
func (f *File) Close() {
	f.spool.remove()
	for _, l := range f.open {
		l.spool.remove()
	}
	f.spool, f.open = nil, nil
}
