//go:build linux || darwin

package live_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/slablab/slablab/server/live"
)

// eagerFlash moves every item to small flash pages at once, and keeps it there.
const eagerFlash = "ext_page_size=2,ext_wbuf_size=2,ext_item_age=0,ext_recache_rate=0,ext_max_sleep=1000,ext_threads=2,slab_automove=0"

var flashText = patterned(1 << 20)

// flashValue is small enough for a worker to read, too large for that, or chunked.
func flashValue(key int) string {
	return flashText[key:][:[]int{600, 5000, 70_000, 600, 5000, 600_000}[key%6]]
}

func (c *client) storeForFlash(from, to int) {
	for key := from; key < to; key++ {
		c.send(fmt.Sprintf("set k%d 0 0 %d\r\n%s\r\n", key, len(flashValue(key)), flashValue(key)))
		c.expect("STORED\r\n")
	}
}

// readFromFlash asks for all the keys at once, and counts those that come back, whole and in order.
func (c *client) readFromFlash(from, to int) (hits int) {
	var requests strings.Builder
	for key := from; key < to; key++ {
		fmt.Fprintf(&requests, "mg k%d v u\r\n", key)
	}
	c.send(requests.String())
	for key := from; key < to; key++ {
		if line := c.ask(""); line != "EN" {
			c.expect(flashValue(key) + "\r\n")
			hits++
		}
	}
	return hits
}

// awaitFlash waits until so many items have been written, and the device is idle.
func awaitFlash(t *testing.T, srv *live.Server, items int) {
	t.Helper()
	for began := time.Now(); stat(t, srv, "extstore_objects_written") < items || stat(t, srv, "extstore_io_queue") > 0; time.Sleep(time.Millisecond) {
		if time.Since(began) > patience {
			t.Fatalf("fewer than %d items reach flash: %v", items, srv.Stats(""))
		}
	}
}

// flashKeys take several write buffers.
const flashKeys = 120

// startFilled returns a server with every key on flash, as it has no HOT list to keep some in.
func startFilled(t *testing.T, flags ...string) (*live.Server, *client) {
	srv := start(t, append([]string{"-o", eagerFlash + ",no_lru_maintainer"}, flags...)...)
	c := dial(t, "tcp", srv.Addr())
	c.storeForFlash(0, flashKeys)
	awaitFlash(t, srv, flashKeys)
	return srv, c
}

func TestValuesComeBackFromSeveralFlashFiles(t *testing.T) {
	first, second := writeFile(t, "first", "old"), filepath.Join(t.TempDir(), "second")
	must(t, os.Chmod(first, 0o644))
	srv, c := startFilled(t, "-o", "ext_path="+first+":32m,ext_path="+second+":32m")
	if hits := c.readFromFlash(0, flashKeys); hits != flashKeys || stat(t, srv, "get_extstore") != flashKeys {
		t.Errorf("%d of %d keys hit: %v", hits, flashKeys, srv.Stats(""))
	}
	for _, path := range []string{first, second} {
		if file, err := os.Stat(path); err != nil || file.Size() < 2<<20 || file.Mode().Perm() != 0o600 {
			t.Errorf("%s: %+v, %v", path, file, err)
		}
	}
	if pages := srv.Stats("extstore"); len(pages) != 4*32 || pages["31:free_bucket"] != "0" {
		t.Errorf("stats extstore: %v", pages)
	}
}

func TestADamagedFlashFileGivesCountedMisses(t *testing.T) {
	for counter, damage := range map[string]func(path string) error{
		"extstore_read_errors": func(path string) error { return os.Truncate(path, 5<<20) },
		"badcrc_from_extstore": func(path string) error {
			content, err := os.ReadFile(path)
			must(t, err)
			return os.WriteFile(path, bytes.ReplaceAll(content, []byte("z "), []byte("Z ")), 0)
		},
	} {
		path := filepath.Join(t.TempDir(), "flash")
		srv, c := startFilled(t, "-o", "ext_path="+path+":64m")
		must(t, damage(path))
		misses := flashKeys - c.readFromFlash(0, flashKeys)
		if stat(t, srv, counter) == 0 || stat(t, srv, "miss_from_extstore") != misses {
			t.Errorf("no %s, or not %d misses: %v", counter, misses, srv.Stats(""))
		}
	}
}

func TestAFullDiskGivesCountedMisses(t *testing.T) {
	var limit syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 5 << 20, Max: limit.Max}))
	defer func() { must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit)) }()
	srv, c := startFilled(t, "-o", "ext_path="+filepath.Join(t.TempDir(), "flash")+":64m")
	misses := flashKeys - c.readFromFlash(0, flashKeys)
	if misses == 0 || misses == flashKeys || stat(t, srv, "miss_from_extstore") != misses || stat(t, srv, "extstore_write_errors") == 0 {
		t.Errorf("%d misses: %v", misses, srv.Stats(""))
	}
}

// Clients overflow the flash and hang up in mid-read.
func TestFlashUnderConcurrentClients(t *testing.T) {
	for _, release := range []string{"1.6.18", "1.6.45"} {
		srv := start(t, "--emulate", release, "-o", eagerFlash+",ext_recache_rate=5,ext_compact_under=4,ext_path="+filepath.Join(t.TempDir(), "flash")+":16m")
		var clients sync.WaitGroup
		for i := range 4 {
			c, leaving := dial(t, "tcp", srv.Addr()), dial(t, "tcp", srv.Addr())
			clients.Go(func() {
				for from := 1000 * i; from < 1000*i+flashKeys; from += 12 {
					c.storeForFlash(from, from+12)
					c.readFromFlash(1000*i, from+12)
				}
				_, _ = io.WriteString(leaving, strings.Repeat(fmt.Sprintf("get k%d k%d\r\n", 1000*i+98, 1000*i+100), 20)) // it may be gone
				_ = leaving.Close()
			})
		}
		clients.Wait()
		awaitFlash(t, srv, flashKeys)
	}
}

func TestAFailedStartLeavesFlashFilesAlone(t *testing.T) {
	const content = "alice:secret\n"
	dir, kept, inUse := t.TempDir(), writeFile(t, "kept", content), writeFile(t, "used", "")
	fresh, link := filepath.Join(dir, "fresh"), filepath.Join(dir, "link")
	must(t, os.Symlink(kept, link))
	other := start(t, "-o", "ext_path="+inUse+":1g")
	for want, flags := range map[string][]string{
		"cannot listen":             {"-l", other.Addr()},
		"another server is using":   {"-o", "ext_path=" + inUse + ":1g"},
		"the same file as " + kept:  {"-o", "ext_path=" + link + ":1g"},
		"not a regular file":        {"-o", "ext_path=" + dir + ":1g"},
		"no such file or directory": {"-o", "ext_path=" + dir + "/absent/flash:1g"},
		"another flag uses it":      {"-Y", link},
	} {
		srv, err := live.Start(append([]string{"-o", "ext_path=" + kept + ":1g,ext_path=" + fresh + ":1g"}, flags...)...)
		if err == nil {
			must(t, srv.Close())
		}
		now, _ := os.ReadFile(kept)
		if _, absent := os.Stat(fresh); err == nil || !strings.Contains(err.Error(), want) || string(now) != content || absent == nil {
			t.Errorf("%q: got %v, want %q; the old file holds %q, and the new one: %v", flags, err, want, now, absent)
		}
	}
	start(t, "-o", "ext_path="+kept+":1g")
	if now, err := os.ReadFile(kept); err != nil || len(now) > 0 {
		t.Errorf("after a start the file holds %q: %v", now, err)
	}
}

func TestFlashKeepsNoCacheAcrossARestart(t *testing.T) {
	dir := t.TempDir()
	plain := []string{"-e", filepath.Join(dir, "cache")}
	withFlash := append([]string{"-o", "ext_path=" + filepath.Join(dir, "flash") + ":1g"}, plain...)
	for _, flags := range [][]string{plain, withFlash, plain} {
		srv, err := live.Start(flags...)
		must(t, err)
		c := dial(t, "tcp", srv.Addr())
		if got := c.ask("mg key v\r\n"); got != "EN" {
			t.Errorf("%q: got %q", flags, got)
		}
		c.roundTrip("key", "value")
		srv.StopGracefully()
		must(t, srv.Close())
	}
}
