//go:build linux || darwin

package memoryfile

import (
	"errors"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/slablab/slablab/server/internal/engine"
	"github.com/slablab/slablab/server/internal/faultsim"
	"github.com/slablab/slablab/server/internal/settings"
)

var seeds = flag.Uint64("seeds", 25, "how many seeds of the fault simulation to run")

// spoiledFiles is a faultsim.Storage of real files, which it often damages.
type spoiledFiles struct {
	t    *testing.T
	path string
	// earlier has the content of each file at an earlier save.
	earlier map[string][]byte
}

func (s *spoiledFiles) Path() string { return s.path }

func (s *spoiledFiles) with(flags []string, use func(*File) error) error {
	parsed, err := settings.Parse(flags)
	must(s.t, err)
	f, err := Open(parsed)
	if err != nil { // too damaged to be known, so its operator is asked to remove it
		return errors.Join(err, os.Remove(s.path), os.RemoveAll(s.path+".meta"))
	}
	return errors.Join(use(f), f.Close())
}

func (s *spoiledFiles) Save(e *engine.Engine, flags []string, now, unixNow int64) error {
	return s.with(flags, func(f *File) error {
		_, err := f.Save(e, now, unixNow)
		return err
	})
}

func (s *spoiledFiles) Load(e *engine.Engine, flags []string, unixNow int64) error {
	return s.with(flags, func(f *File) error {
		found, err := f.Find(unixNow)
		if err == nil {
			err = found.Load(e)
		}
		return errors.Join(err, f.Clear())
	})
}

func (s *spoiledFiles) Spoil(random *rand.Rand) (how string) {
	path := s.path + []string{"", ".meta"}[random.IntN(2)]
	content, earlier := read(s.t, path), s.earlier[path]
	s.earlier[path] = read(s.t, path)
	switch n, at := random.IntN(7), random.IntN(len(content)); {
	case n == 0:
		content[at] ^= 1 << random.IntN(8)
		how = "flipped bits"
	case n == 1:
		content, how = content[:at], "cut files"
	case n <= 3 && earlier != nil:
		content, how = earlier, "files of two saves"
	default:
		return ""
	}
	must(s.t, os.WriteFile(path, content, private))
	return how
}

func TestRestartsInTheFaultSimulation(t *testing.T) {
	coverage := faultsim.Coverage{}
	for seed := range *seeds {
		storage := &spoiledFiles{t, filepath.Join(t.TempDir(), "cache"), map[string][]byte{}}
		if err := faultsim.Run(seed, coverage, storage); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
	for _, what := range []string{"restored items", "crashes", "flipped bits", "cut files", "files of two saves"} {
		if coverage[what] == 0 {
			t.Errorf("no seed had any %s", what)
		}
	}
}
