//go:build race

package cache

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/slablab/slablab/server/internal/item"
)

// Under load, the many locks and atomics that tasks share with workers put most
// accesses in some order, which hides a missing lock from the race detector. Here
// a task runs while a worker holds an item's lock and does nothing else, so any
// access without that lock is reported, every time.
func TestTasksKeepOffALockedItem(t *testing.T) {
	for name, prepare := range map[string]func(*rig) (task func()){
		"bumps": func(r *rig) func() {
			r.get("key")
			r.get("key")
			return func() { r.c.maintainer.applyBumps() }
		},
		"crawler": func(r *rig) func() {
			equal(t, "crawl", r.c.Crawl(r.c.AllClasses()), nil)
			return func() { r.c.Step(Crawler, r.now) }
		},
		"expander": func(r *rig) func() {
			equal(t, "growing", r.c.table.StartGrowing(), nil)
			return func() {
				for r.c.Step(Expander, r.now) != Never {
				}
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, "")
			r.set("key", 10)
			r.advance(3 * second)
			task, it, done := prepare(r), r.peek("key"), make(chan struct{})
			r.Lock(KeyOf(it))
			go func() {
				task()
				close(done)
			}()
			it.Chain, it.Time, it.Expiry = 0, r.c.Now(), r.c.Expiry(100)
			it.Marks |= item.Fetched
			select {
			case <-done:
			case <-time.After(50 * time.Millisecond): // it waits for the lock
			}
			r.Unlock(KeyOf(it))
			<-done
		})
	}
}

// TestAMissingLockIsCaught builds the test above with each task's lock taken out.
func TestAMissingLockIsCaught(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds the package three times")
	}
	for _, c := range []struct{ task, file, lock string }{
		{"bumps", "bumps.go", "m.cache.table.Lock(it.Hash)"},
		{"crawler", "crawler.go", "w.cache.table.Lock(it.Hash)"},
		{"expander", "../hashtable/table.go", "t.Lock(uint32(position))"},
	} {
		overlay := withoutLock(t, c.file, c.lock)
		test := exec.CommandContext(t.Context(), "go", "test", "-race", "-vet=off", "-count=1", "-overlay", overlay, "-run", "KeepOffALockedItem/"+c.task)
		if output, _ := test.CombinedOutput(); !strings.Contains(string(output), "DATA RACE") {
			t.Errorf("without %s in %s:\n%s", c.lock, c.file, output)
		}
	}
}

// withoutLock returns a build overlay in which a lock that no one else has stands for the given one.
func withoutLock(t *testing.T, file, lock string) (overlay string) {
	t.Helper()
	source, err := os.ReadFile(file)
	if err != nil || strings.Count(string(source), lock) != 1 {
		t.Fatalf("%s must take %s once (%v)", file, lock, err)
	}
	changed := strings.Replace(string(source), lock, "new(ownLock.Mutex)", 1)
	changed = strings.Replace(changed, "\nimport ", "\nimport ownLock \"sync\"\nimport ", 1)
	dir := t.TempDir()
	overlay, replacement := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "changed.go")
	mapping, err := json.Marshal(map[string]any{"Replace": map[string]string{file: replacement}})
	if err := errors.Join(err, os.WriteFile(replacement, []byte(changed), 0o600), os.WriteFile(overlay, mapping, 0o600)); err != nil {
		t.Fatal(err)
	}
	return overlay
}
