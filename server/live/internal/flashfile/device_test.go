//go:build linux || darwin

package flashfile

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestReadFillsAnyNumberOfSegments(t *testing.T) {
	content := make([]byte, 3*3*maxVectors)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content) // it never fails
	opened, err := os.Create(filepath.Join(t.TempDir(), "flash"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = opened.Close() }()
	f := &file{File: opened, fd: int(opened.Fd())}
	if n, err := f.write(slices.Collect(slices.Chunk(content, 1000)), 10); n != len(content) || err != nil {
		t.Fatalf("wrote %d bytes: %v", n, err)
	}
	got := make([]byte, len(content))
	segments := append(slices.Collect(slices.Chunk(got, 3)), nil)
	if n, err := f.read(segments, 10); n != len(content) || err != nil || !bytes.Equal(got, content) {
		t.Errorf("read %d bytes: %v", n, err)
	}
	if n, err := f.read(segments, 11); n != len(content)-1 || !errors.Is(err, io.ErrUnexpectedEOF) || len(segments[len(segments)-2]) != 3 {
		t.Errorf("read %d bytes up to the end: %v", n, err)
	}
}
