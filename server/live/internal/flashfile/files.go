//go:build linux || darwin

// Package flashfile is the flash tier's device on real files (-o ext_path).
package flashfile

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/slablab/slablab/server/internal/settings"
	"github.com/slablab/slablab/server/live/internal/sys"
)

// private keeps other users from the values.
const private = 0o600

// file is one ext_path, which is locked while it is open.
type file struct {
	*os.File
	fd      int
	stat    os.FileInfo
	bytes   int64
	created bool
}

func (f *file) describe(err error) error { return fmt.Errorf("-o ext_path=%s: %w", f.Name(), err) }

// Open locks the files, and creates those that are absent. It changes no other.
func Open(s settings.Settings) (*Device, error) {
	d := newDevice(s.Flash)
	for _, named := range s.Flash.Files {
		if err := d.open(named.Path, int64(s.Flash.PagesOf(named))*int64(s.Flash.PageBytes), otherFiles(s)); err != nil {
			return nil, errors.Join(fmt.Errorf("-o ext_path=%s: %w", named.Path, err), d.Close())
		}
	}
	return d, nil
}

// otherFiles are those that the settings name for something else.
func otherFiles(s settings.Settings) []string {
	paths := []string{s.AuthFile, s.PIDFile, s.TLS.ChainFile, s.TLS.KeyFile, s.TLS.CAFile}
	if s.MemoryFile != "" {
		paths = append(paths, s.MemoryFile, s.MemoryFile+".meta")
	}
	return paths
}

func (d *Device) open(path string, bytes int64, others []string) (err error) {
	if stat, err := os.Stat(path); err == nil && !stat.Mode().IsRegular() {
		return errors.New("it is not a regular file; name one on a file system, or one that does not exist")
	}
	_, absent := os.Lstat(path)
	f := &file{bytes: bytes}
	if f.File, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE, private); err != nil {
		return err
	}
	earlier := d.files
	f.fd, d.files = int(f.Fd()), append(d.files, f)
	if f.stat, err = f.Stat(); err != nil {
		return err
	}
	if i := slices.IndexFunc(earlier, func(e *file) bool { return os.SameFile(e.stat, f.stat) }); i >= 0 {
		return fmt.Errorf("it is the same file as %s; give each file once", earlier[i].Name())
	}
	if err = lock(f.fd); errors.Is(err, unix.EWOULDBLOCK) || errors.Is(err, unix.EACCES) {
		return errors.New("another server is using it; wait for that one to exit, or name another file")
	} else if err != nil {
		return os.NewSyscallError("lock", err)
	}
	f.created = absent != nil
	for _, other := range others {
		if stat, err := os.Stat(other); err == nil && os.SameFile(stat, f.stat) {
			return fmt.Errorf("another flag uses it, as %s, and it would be emptied; name another file", other)
		}
	}
	return nil
}

// empty destroys what the files held.
func (d *Device) empty() error {
	for _, f := range d.files {
		if err := f.Truncate(0); err != nil {
			return f.describe(err)
		}
		f.created = false
		if err := f.Chmod(private); err != nil && f.stat.Mode().Perm()&^private != 0 {
			d.logf("warning: %v", f.describe(fmt.Errorf("other users can read the values in it: %w", err)))
		}
	}
	d.checkRoom()
	return nil
}

// checkRoom warns of each file system that cannot take its files when they are full.
func (d *Device) checkRoom() {
	wanted := map[uint64]int64{}
	for _, f := range d.files {
		id, free, known := sys.Room(f.fd)
		before := wanted[id]
		if wanted[id] += f.bytes; known && before <= free && wanted[id] > free {
			d.logf("warning: %v", f.describe(fmt.Errorf(
				"its file system has %d MiB free, and flash can take %d; items that find no room will be misses", free>>20, wanted[id]>>20)))
		}
	}
}

// closeFiles gives up the locks, and removes what Open made for a server that never started.
func (d *Device) closeFiles() (err error) {
	for _, f := range d.files {
		if f.created {
			err = errors.Join(err, os.Remove(f.Name()))
		}
		err = errors.Join(err, f.Close())
	}
	d.files = nil
	return err
}
