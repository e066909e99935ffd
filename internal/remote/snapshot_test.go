package remote

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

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
