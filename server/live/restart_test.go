//go:build linux || darwin

package live_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/server/live"
)

// A restartable is a server with -e, and what it has printed.
type restartable struct {
	*live.Server
	*client
	log bytes.Buffer
}

func tryRestartable(t *testing.T, path string, flags ...string) (*restartable, error) {
	config, err := server.ParseConfig(slices.Concat(strings.Fields("-l 127.0.0.1 -p -1 -c 100000 -t 1 -A -e"), []string{path}, flags)...)
	must(t, err)
	r := &restartable{}
	r.Server, err = live.New(config)
	must(t, err)
	t.Cleanup(func() { must(t, r.Close()) })
	if err = r.Listen(); err == nil {
		err = r.Serve(live.Options{Log: &r.log})
	}
	if err == nil {
		r.client = dial(t, "tcp", r.Addr())
	}
	return r, err
}

func startRestartable(t *testing.T, path, wantLog string, flags ...string) *restartable {
	t.Helper()
	r, err := tryRestartable(t, path, flags...)
	if must(t, err); !strings.Contains(r.log.String(), wantLog) {
		t.Fatalf("the server printed %q, want %q", &r.log, wantLog)
	}
	return r
}

func (r *restartable) shutdown(mode string) {
	r.send("shutdown" + mode + "\r\n")
	<-r.Done()
	must(r.t, r.Close())
}

// savedCache returns a file that has the key "k".
func savedCache(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "cache")
	r := startRestartable(t, path, "starting empty: the file is new")
	r.roundTrip("k", "precious")
	r.shutdown(" graceful")
	return path
}

func startEmpty(t *testing.T, path, why string, flags ...string) {
	t.Helper()
	r := startRestartable(t, path, why, flags...)
	if got := r.ask("mg k v\r\n"); got != "EN" || r.Stats("slabs")["total_malloced"] != "0" {
		t.Errorf("after %q: got %q", why, got)
	}
	r.roundTrip("k", "new")
	must(t, r.Audit())
	must(t, r.Close())
}

func readFile(t *testing.T, path string) []byte {
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

func TestAGracefulStopKeepsTheCache(t *testing.T) {
	path, large := filepath.Join(t.TempDir(), "cache"), patterned(900_000)
	r := startRestartable(t, path, "starting empty")
	const count = 20 // enough that the file is freed as it is read
	for i := range count {
		r.roundTrip(fmt.Sprint("large", i), large)
	}
	r.ask("ms k 2 F7 T1000\r\nhi\r\n")
	dial(t, "tcp", r.Addr()).send("set unfinished 0 0 600000\r\nabc")
	describe := func() string {
		_, afterAge, _ := strings.Cut(r.ask("me k\r\n"), " cas=")
		return fmt.Sprint(afterAge, r.ask("mg k u f s c\r\n"), r.Stats("")["bytes"])
	}
	want := describe()
	for range 2 {
		r.shutdown(" graceful")
		r = startRestartable(t, path, "restored 21 items", "-t", "2", "--emulate", "1.6.18")
		if got := describe(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	for i := range count {
		r.send(fmt.Sprintf("mg large%d v\r\n", i))
		r.expect("VA 900000\r\n" + large + "\r\n")
	}
	if got := r.ask("cache_memlimit 128\r\n"); !strings.HasPrefix(got, "MEMLIMIT_ADJUST_FAILED") {
		t.Errorf("cache_memlimit: %s", got)
	}
	if stat, err := os.Stat(path); err != nil || stat.Mode().Perm() != 0o600 || r.Stats("settings")["memory_file"] != path {
		t.Errorf("the file is %v, %v", stat, err)
	}
	must(t, r.Audit())
}

func TestASavedCacheLoadsOnlyOnce(t *testing.T) {
	path := savedCache(t)
	oldMeta := readFile(t, path+".meta")
	r := startRestartable(t, path, "restored 1 items")
	r.ask("delete k\r\n")
	r.shutdown("")
	startEmpty(t, path, "the last server did not save")
	must(t, os.WriteFile(path+".meta", oldMeta, 0o600))
	startEmpty(t, path, "were saved")

	other := savedCache(t)
	must(t, os.WriteFile(other+".meta", oldMeta, 0o600))
	startEmpty(t, other, "not the file that its metadata describes")
}

func TestChangedSettingsDiscardTheCacheForGood(t *testing.T) {
	for flags, why := range map[string]string{
		"-m 65": "-m was 64 and is 65", "-I 2m": "-I was", "-C": "-C was off", "-f 1.5": "chunk sizes", "-n 64": "chunk sizes",
		"--eviction sieve": "was lru and is sieve", "-o no_lru_maintainer": "lru_maintainer", "-o slab_chunk_max=16384": "slab_chunk_max",
	} {
		path := savedCache(t)
		startEmpty(t, path, why, strings.Fields(flags)...)
		startEmpty(t, path, "the last server did not save")
	}
}

func TestDamageGivesAnEmptyCache(t *testing.T) {
	path := savedCache(t)
	whole := map[string][]byte{path: readFile(t, path), path + ".meta": readFile(t, path+".meta")}
	for damaged, content := range whole {
		for _, at := range []int{0, 5, 30, len(content) - 1} {
			flipped := bytes.Clone(content)
			flipped[at] ^= 1 << (at % 8)
			for _, left := range [][]byte{flipped, content[:at]} {
				for name, content := range whole {
					must(t, os.WriteFile(name, content, 0o600))
				}
				must(t, os.WriteFile(damaged, left, 0o600))
				startEmpty(t, path, "starting empty")
			}
		}
	}
}

func TestFilesOfOthersAreLeftAlone(t *testing.T) {
	refused := func(path, want string, flags ...string) {
		t.Helper()
		r, err := tryRestartable(t, path, flags...)
		if must(t, r.Close()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for _, file := range [][2]string{{"notes", "dear diary"}, {"notes.meta", "Tmain\n"}, {"notes.meta", ""}} {
		path := writeFile(t, file[0], file[1])
		refused(strings.TrimSuffix(path, ".meta"), path+" was not written by slablab")
		if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 || string(readFile(t, path)) != file[1] {
			t.Errorf("%s: the folder has %v", file, files)
		}
	}
	refused(t.TempDir(), "not a regular file")

	path := savedCache(t)
	refused(path, "cannot listen", "-l", start(t).Addr())
	r := startRestartable(t, path, "restored 1 items")
	refused(path, "another server is using it")
	r.shutdown(" graceful")

	r = startRestartable(t, path, "restored 1 items")
	must(t, os.Rename(writeFile(t, "notes", "dear diary"), path))
	r.StopGracefully()
	if err := r.Close(); err == nil || !strings.Contains(err.Error(), "removed or replaced") {
		t.Errorf("got %v", err)
	}
}
