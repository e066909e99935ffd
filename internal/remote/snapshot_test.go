package remote

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/traces/snapshot"
)

func TestSettingsAreInferredFromMetadumpText(t *testing.T) {
	type group struct{ class, size, items int }
	for want, groups := range map[string][]group{
		"-m 4":          {{1, 90, 10}, {12, 1100, 2 * 885}, {12, 950, 1}},
		"-m 128":        {{39, 500_000, 250}},
		"-m 3 -f 2":     {{2, 130, 10}, {2, 192, 1}, {3, 193, 1}, {5, 1536, 10}},
		"-m 6 -I 3m":    {{39, 2_500_000, 1}},
		"-m 2 (no fit)": {{5, 2000, 1}, {6, 100, 1}},
	} {
		var text strings.Builder
		for g, group := range groups {
			for i := range group.items {
				fmt.Fprintf(&text, "key=k%d-%d exp=-1 la=9 cas=1 fetch=no cls=%d size=%d\n", g, i, group.class, group.size)
			}
		}
		path := filepath.Join(t.TempDir(), "dump")
		if err := os.WriteFile(path, []byte(text.String()+"END\r\n"), 0o666); err != nil {
			t.Fatal(err)
		}
		file, err := snapshot.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		config, notes, err := SnapshotConfig(file)
		got := strings.Join(config.Flags(), " ")
		if slices.ContainsFunc(notes, func(note string) bool { return strings.Contains(note, "no -f puts") }) {
			got += " (no fit)"
		}
		if err != nil || got != want || len(notes) != 1 {
			t.Errorf("got %s (%v, %v), want %s", got, notes, err, want)
		}
	}
}

func TestPreallocationIsSeenOnAServerInUse(t *testing.T) {
	for name, c := range map[string]struct {
		changes map[string]string
		mib     int
		want    bool
	}{
		"a page in a class that is unused": {nil, 64, true},
		"every class was stored to":        {map[string]string{"2:cmd_set": "1"}, 64, false},
		"it holds the end of a large item": {map[string]string{"2:used_chunks": "1"}, 64, false},
		"a class has no page":              {map[string]string{"1:total_pages": "0"}, 64, false},
		"the largest class has none":       {map[string]string{"39:total_pages": "0"}, 64, false},
		"too little memory for -L":         {nil, 16, false},
	} {
		slabs := map[string]string{}
		for i, size := range (server.Config{}).ChunkSizes() {
			for stat, value := range map[string]int{"chunk_size": size, "total_pages": 1, "cmd_set": 1, "used_chunks": 0} {
				slabs[fmt.Sprintf("%d:%s", i+1, stat)] = fmt.Sprint(value)
			}
		}
		slabs["2:cmd_set"] = "0"
		maps.Copy(slabs, c.changes)
		config, _, err := SnapshotConfig(&snapshot.File{Header: snapshot.Header{
			Version: "1.6.18", General: map[string]string{"total_items": "38"}, Slabs: slabs,
			Settings: map[string]string{"maxbytes": fmt.Sprint(c.mib << 20), "slab_chunk_max": "524288"},
		}})
		if err != nil || slices.Contains(config.Flags(), "-L") != c.want {
			t.Errorf("%s: got %v (%v)", name, config.Flags(), err)
		}
	}
}

func TestListedClassesAreContinuedAboveThoseInUse(t *testing.T) {
	file := &snapshot.File{Header: snapshot.Header{
		Version: "1.6.18", Settings: map[string]string{"maxbytes": "67108864", "growth_factor": "1.25"},
		Slabs: map[string]string{"1:chunk_size": "1000", "1:total_pages": "3", "3:chunk_size": "70000", "3:total_pages": "1"},
	}}
	config, _, err := SnapshotConfig(file)
	if want := []int{1000, 70000, 140000, 280000, 524288}; err != nil || !slices.Equal(config.ChunkSizes(), want) {
		t.Errorf("got %v (%v), want %v", config.ChunkSizes(), err, want)
	}
}
