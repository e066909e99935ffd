package replay

import (
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
	"github.com/slablab/slablab/traces/snapshot"
)

type namelessTrace struct{ traces.Reader }

func (namelessTrace) Info() traces.Info { return traces.Info{} }

func TestProgressCountsTheItemsOfTheStart(t *testing.T) {
	const items = 50_000
	path := filepath.Join(t.TempDir(), "snapshot")
	w, err := snapshot.Create(path, snapshot.WriteOptions{})
	for i := 0; i < items && err == nil; i++ {
		err = w.Write(snapshot.Item{Key: fmt.Append(nil, i), ItemBytes: 90})
	}
	if err != nil || w.Close(snapshot.Header{Version: "1.6.18"}) != nil {
		t.Fatal(err)
	}
	// The server's own memory, and a cache that takes only some of the items.
	for _, memory := range []string{"64", "3"} {
		var mu sync.Mutex
		var steps []float64
		options := Options{StartFrom: &StartFrom{Path: path}, Progress: func(_ string, done float64) {
			mu.Lock()
			defer mu.Unlock()
			steps = append(steps, done)
		}}
		options.Replay.Direct = true
		options.Replay.Server, _ = server.ParseConfig("-m", memory)
		if _, err := Run(t.Context(), namelessTrace{traces.FromSlice([]traces.Request{{Key: []byte("1")}})}, options); err != nil {
			t.Fatal(err)
		}
		if !slices.ContainsFunc(steps, func(done float64) bool { return done > 0.1 && done < 0.6 }) || slices.Max(steps) != 1 {
			t.Errorf("-m %s: the progress was %v", memory, steps)
		}
	}
}
