package folder

import (
	"errors"
	"os"
	"path/filepath"
)

// Replace has write create a file under a temporary path, then moves it to
// path. A failure or a crash leaves whatever was at path as it was.
func Replace(path string, write func(temporary string) error) error {
	dir := filepath.Dir(path)
	scratch, err := os.MkdirTemp(dir, ".slablab-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch) //nolint:errcheck // at worst an empty folder stays
	temporary := filepath.Join(scratch, filepath.Base(path))
	if err := write(temporary); err != nil {
		return err
	}
	if err := os.Rename(temporary, path); err != nil {
		return err
	}
	syncDir(dir)
	return nil
}

// WriteFile is [Replace] for content held in memory.
func WriteFile(path string, content []byte) error {
	return Replace(path, func(temporary string) error {
		file, err := os.Create(temporary)
		if err != nil {
			return err
		}
		if _, err = file.Write(content); err == nil {
			err = file.Sync()
		}
		return errors.Join(err, file.Close())
	})
}
