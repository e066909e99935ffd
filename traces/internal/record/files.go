package record

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"

	"github.com/slablab/slablab/internal/base/outfile"
	"github.com/slablab/slablab/traces/internal/native"
)

// File is the part of os.File that a recording needs.
type File interface {
	io.WriterAt
	Truncate(size int64) error
	Sync() error
	Close() error
}

// CreateFile makes a file that only its owner and group can read, since keys are users' data.
func CreateFile(path string) (File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o640)
}

// Files is a recording on disk: PATH, then PATH.000001 and so on, names that
// sort in order. Between calls the open file holds a header and whole batches,
// and gets its end mark only when nothing is missing from the end of the series.
type Files struct {
	path        string
	header      []byte
	rotateBytes int64
	create      func(path string) (File, error)

	file  File
	size  int64
	parts int
}

// CreateFiles starts a recording. With force it first removes every file of an earlier one at path.
func CreateFiles(path string, header []byte, rotateBytes int64, force bool, create func(string) (File, error)) (*Files, error) {
	if err := clearSeries(path, force); err != nil {
		return nil, err
	}
	f := &Files{path: path, header: header, rotateBytes: rotateBytes, create: create}
	return f, f.startPart()
}

func clearSeries(path string, force bool) error {
	folder := filepath.Dir(path)
	entries, err := os.ReadDir(folder)
	if err != nil {
		return fmt.Errorf("cannot record to %s: %w", path, err)
	}
	inSeries := regexp.MustCompile(`^` + regexp.QuoteMeta(filepath.Base(path)) + `(\.\d{6})?$`)
	for _, entry := range entries {
		found := filepath.Join(folder, entry.Name())
		switch {
		case !inSeries.MatchString(entry.Name()):
		case !entry.Type().IsRegular():
			return fmt.Errorf("cannot record to %s: it is not a regular file", found)
		case !force:
			return outfile.Exists(found)
		default:
			if err := os.Remove(found); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
	return nil
}

func (f *Files) startPart() error {
	path := f.path
	if f.parts > 0 {
		path = fmt.Sprintf("%s.%06d", f.path, f.parts)
	}
	next, err := f.create(path)
	if err != nil {
		return err
	}
	if _, err = next.WriteAt(f.header, 0); err == nil && f.file != nil {
		err = f.write([]byte(native.EndOfStream))
	}
	if err != nil {
		_ = next.Close() // it is empty, and about to be removed
		return errors.Join(err, os.Remove(path))
	}
	if f.file != nil {
		err = f.file.Close()
	}
	f.file, f.size, f.parts = next, int64(len(f.header)), f.parts+1
	return err
}

// Append writes all of a batch or, on an error, none of it.
func (f *Files) Append(batch []byte) error {
	full := f.size+int64(len(batch)+len(native.EndOfStream)) > f.rotateBytes
	if full && f.rotateBytes > 0 && f.size > int64(len(f.header)) {
		if err := f.startPart(); err != nil {
			return err
		}
	}
	return f.write(batch)
}

func (f *Files) write(data []byte) error {
	if _, err := f.file.WriteAt(data, f.size); err != nil {
		return errors.Join(err, f.file.Truncate(f.size))
	}
	f.size += int64(len(data))
	return nil
}

// Close marks the end of the recording if it is whole.
func (f *Files) Close(whole bool) (err error) {
	if whole {
		err = f.write([]byte(native.EndOfStream))
	}
	return errors.Join(err, f.file.Sync(), f.file.Close())
}
