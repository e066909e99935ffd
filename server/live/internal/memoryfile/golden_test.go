//go:build linux || darwin

package memoryfile

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/server/internal/engine"
	"github.com/slablab/slablab/server/internal/settings"
	"github.com/slablab/slablab/server/internal/testrig"
)

var record = flag.Bool("record", false, "write the golden files of a new version")

const (
	goldenFlags = "-m 8 -f 4 -o slab_chunk_max=1024,temporary_ttl=100,hashpower=13"
	stopNanos   = testrig.StartUnix*int64(time.Second) + int64(3*time.Second)
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns a file in a new folder, and a server for it whose clock starts so much after the rig's.
func open(t *testing.T, eviction string, later time.Duration) (*File, *testrig.Rig) {
	flags := append(strings.Fields(goldenFlags), "--eviction", eviction, "-e", filepath.Join(t.TempDir(), "cache"))
	s, err := settings.Parse(flags)
	must(t, err)
	f, err := Open(s)
	must(t, err)
	rig, err := testrig.New(flags, func(rt *engine.Runtime) { rt.StartUnixNanos += int64(later) })
	must(t, err)
	t.Cleanup(func() { rig.Close(); must(t, f.Close()) })
	return f, rig
}

func ask(t *testing.T, rig *testrig.Rig, commands string) string {
	p := rig.Dial()
	p.Send([]byte(strings.ReplaceAll(commands, "\n", "\r\n")))
	must(t, rig.Advance(0))
	return strings.ReplaceAll(string(p.Take()), "\r\n", "\n")
}

// saveSample saves a cache that has every field of an item, and returns what it showed before.
func saveSample(t *testing.T, eviction string) (f *File, shown string) {
	f, rig := open(t, eviction, 0)
	ask(t, rig, "set plain 0 0 5\nhello\nset flagged 4000000000 5000 0\n\nset brief 0 50 1\nb\nms AAEC 3 b\nbin\n"+
		"set stale 0 0 1\ns\nmd stale I\nmg stale\nset long 0 0 1500\n"+strings.Repeat("0123456789", 150)+"\nappend long 0 0 3\nend\n")
	must(t, rig.Advance(2*time.Second))
	ask(t, rig, "get plain plain plain\nflush_all 1000\n")
	must(t, rig.Advance(time.Second))
	shown = ask(t, rig, inspection)
	_, err := f.Save(rig.Engine, rig.NowNanos, stopNanos)
	must(t, err)
	return f, shown
}

// inspection shows the items and changes none.
const inspection = "mg plain u v f c t l h\nmg flagged u v f c t l h\nmg brief u v f c t l h\nmg AAEC b u v k\n" +
	"mg stale u v c\nmg long u v f c t l h\n"

func goldenPath(version int, eviction string) string {
	return fmt.Sprintf("testdata/v%d-%s", version, eviction)
}

func read(t *testing.T, path string) []byte {
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

func (f *File) copyIn(t *testing.T, golden string) {
	must(t, os.WriteFile(f.items.Name(), read(t, golden), private))
	must(t, os.WriteFile(f.metaPath, read(t, golden+".meta"), private))
}

func (f *File) expectSame(t *testing.T, golden string) {
	if !bytes.Equal(read(t, f.items.Name()), read(t, golden)) || !bytes.Equal(read(t, f.metaPath), read(t, golden+".meta")) {
		t.Errorf("the files differ from %s; a new format takes a new version. The metadata is\n%s", golden, read(t, f.metaPath))
	}
}

func load(t *testing.T, golden, eviction string, down time.Duration) (*File, *testrig.Rig) {
	f, rig := open(t, eviction, 3*time.Second+down)
	f.copyIn(t, golden)
	found, err := f.Find(stopNanos + int64(down))
	must(t, err)
	must(t, found.Load(rig.Engine))
	must(t, f.Clear())
	must(t, rig.Audit())
	return f, rig
}

func TestGoldenFilesLoad(t *testing.T) {
	for _, eviction := range []string{"lru", "sieve"} {
		newest := goldenPath(version, eviction)
		if _, err := os.Stat(newest); err != nil && *record {
			f, shown := saveSample(t, eviction)
			must(t, os.WriteFile(newest, read(t, f.items.Name()), 0o644))
			must(t, os.WriteFile(newest+".meta", read(t, f.metaPath), 0o644))
			must(t, os.WriteFile(newest+".replies", []byte(shown), 0o644))
		}
		for v := 1; v <= version; v++ {
			golden := goldenPath(v, eviction)
			_, rig := load(t, golden, eviction, 0)
			if got, want := ask(t, rig, inspection), string(read(t, golden+".replies")); got != want {
				t.Errorf("%s shows\n%s\nand showed\n%s", golden, got, want)
			}
			for down, want := range map[time.Duration]string{46: "HD\nHD\n", 47: "EN\nHD\n", 1000: "EN\nEN\n"} {
				_, rig := load(t, golden, eviction, down*time.Second)
				if got := ask(t, rig, "mg brief\nmg plain\n"); got != want {
					t.Errorf("%s after %d s: got %q, want %q", golden, down, got, want)
				}
			}
		}
	}
}

func TestAGoldenFileIsWrittenAsItWasRead(t *testing.T) {
	for _, eviction := range []string{"lru", "sieve"} {
		golden := goldenPath(version, eviction)
		f, rig := load(t, golden, eviction, 0)
		// Pages are filled from their ends, so each restart turns the order of the items round.
		_, err := f.Save(rig.Engine, 0, stopNanos)
		must(t, err)
		f, rig = load(t, f.items.Name(), eviction, 0)
		_, err = f.Save(rig.Engine, 0, stopNanos)
		must(t, err)
		f.expectSame(t, golden)
	}
}

func TestNoFlippedBitLoads(t *testing.T) {
	f, _ := open(t, "lru", 0)
	golden := goldenPath(1, "lru")
	whole := read(t, golden)
	for at := range whole {
		if whole[at] >= '0' && whole[at] <= '9' && at%100 != 0 {
			continue // most of the long value
		}
		f.copyIn(t, golden)
		_, err := f.items.WriteAt([]byte{whole[at] ^ 1<<(at%8)}, int64(at))
		must(t, err)
		found, err := f.Find(stopNanos)
		must(t, err)
		rig, err := testrig.New(strings.Fields(goldenFlags), nil)
		must(t, err)
		if found.Load(rig.Engine) == nil {
			t.Errorf("a flip in byte %d passes", at)
		}
		rig.Close()
	}
}

func TestFindRefusesWhatItCannotJudge(t *testing.T) {
	f, _ := open(t, "lru", 0)
	f.copyIn(t, goldenPath(1, "lru"))
	if _, err := f.Find(stopNanos - 1); err == nil || !strings.Contains(err.Error(), "behind the time of the stop") {
		t.Errorf("with the clock set back: %v", err)
	}
	must(t, os.WriteFile(f.metaPath, seal([]byte(`{"cache":"of another kind","version":99}`)), private))
	if _, err := f.Find(stopNanos); err == nil || !strings.Contains(err.Error(), "in format 99") {
		t.Errorf("with a later format: %v", err)
	}
}
