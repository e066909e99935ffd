//go:build linux

package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/slablab/slablab/analysis"
)

func TestObserversOfAPoolAreJoinedByAdvise(t *testing.T) {
	t.Parallel()
	dir, addresses := t.TempDir(), busyPool(t, 2)
	var observers sync.WaitGroup
	// The first reads packets where it may.
	for i, words := range []string{"--out a", "--out b --via watch"} {
		observers.Go(func() {
			t.Run(words, func(t *testing.T) {
				mustRun(t, dir, strings.Fields("observe --duration 3s --from "+addresses[i]+" "+words)...)
			})
		})
	}
	observers.Wait()
	pool := resultOf[analysis.PoolAdvice](t, dir, "advise a b --out pool")
	for _, node := range pool.Nodes {
		if node.Advice == nil || !slices.Contains(node.Evidence, "shadows") || node.Observation.Hours[0].Reads == 0 {
			t.Fatalf("the advice on %s is %+v: %s", node.Name, node.Advice, node.Error)
		}
	}
	state, err := os.ReadFile(filepath.Join(dir, "a", analysis.ObserverFile))
	if noError(t, err); strings.Contains(string(state), "user:1") {
		t.Error("the folder holds a key")
	}
}

func TestAdviceThatFindsTheDiskFullSaysWhereElseItCanGo(t *testing.T) {
	full := &os.PathError{Op: "write", Path: "cache1/advice.json", Err: syscall.ENOSPC}
	if err := new(adviseCommand).sayHowToResume(full); !errors.Is(err, full) || !strings.Contains(err.Error(), "--out") {
		t.Errorf("the error is %q", err)
	}
}

func TestMetricsListenOnLoopbackUnlessAHostIsNamed(t *testing.T) {
	for given, want := range map[string]string{"9151": "127.0.0.1:9151", ":9151": "127.0.0.1:9151", "0.0.0.0:9151": "0.0.0.0:9151", "[::1]:9151": "[::1]:9151"} {
		if got := onLoopback(given); got != want {
			t.Errorf("%s becomes %s, not %s", given, got, want)
		}
	}
}
