package replay

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"testing"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces"
	"github.com/slablab/slablab/traces/snapshot"
)

type namelessTrace struct{ traces.Reader }

func (namelessTrace) Info() traces.Info { return traces.Info{} }

const items = 50_000

func saveSnapshot(t *testing.T) string {
	path := filepath.Join(t.TempDir(), "snapshot")
	w, err := snapshot.Create(path, snapshot.WriteOptions{})
	for i := 0; i < items && err == nil; i++ {
		err = w.Write(snapshot.Item{Key: fmt.Append(nil, i), ItemBytes: 90})
	}
	if err != nil || w.Close(snapshot.Header{Version: "1.6.18"}) != nil {
		t.Fatal(err)
	}
	return path
}

func TestProgressCountsTheItemsOfTheStart(t *testing.T) {
	path := saveSnapshot(t)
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

func TestABracketInTurnGivesTheSameResult(t *testing.T) {
	rows := make([]traces.Request, 20_000)
	for i := range rows {
		rows[i] = traces.Request{TimeNanos: int64(i) * 1e5, Key: fmt.Append(nil, i*7%(2*items)), ValueBytes: 25}
	}
	file, err := os.Create(filepath.Join(t.TempDir(), "spool"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close() //nolint:errcheck // scratch
	options := Options{StartFrom: &StartFrom{Path: saveSnapshot(t)}}
	options.StartFrom.Server, _ = server.ParseConfig("-m", "5")
	options.Replay.Server, _ = server.ParseConfig("-m", "10")
	parsed, err := Parse(t.Context(), namelessTrace{traces.FromSlice(rows)}, file, options, func([]traces.Request) {})
	if err != nil {
		t.Fatal(err)
	}
	for _, options.Replay.Sample = range []float64{0, 0.5} {
		together, err := parsed.Play(t.Context(), parsed.Requests, func(int) {}, Play{Options: options, Bracket: true})
		if err != nil || together[0].MissRatioRange == nil {
			t.Fatalf("no range: %v", err)
		}
		apart, err := parsed.Play(t.Context(), parsed.Requests, func(int) {}, Play{Options: options, Bracket: true, InTurn: true})
		if err != nil || !reflect.DeepEqual(together, apart) {
			t.Errorf("at once: %+v\nin turn: %+v (%v)", together[0], apart, err)
		}
	}
}
