package flagset

import (
	"slices"
	"strings"
	"testing"

	"github.com/slablab/slablab/server"
)

func TestASetGivesBackItsConfig(t *testing.T) {
	for line, want := range map[string][3]float64{
		"":                     {1.25, 1 << 20, 8},
		"-f 1.07 -C -M -I 2m":  {1.07, 2 << 20, 0},
		"-p -1 -vv -I 512k -L": {1.25, 512 << 10, 8},
		"--emulate 1.6.45 -o slab_sizes=96-200,no_lru_crawler,slab_chunk_max=16": {0, 1 << 20, 8},
	} {
		config, err := server.ParseConfig(strings.Fields(line)...)
		if err != nil {
			t.Fatal(err)
		}
		set := Of(config)
		again, err := server.ParseConfig(set.Words()...)
		if err != nil || !slices.Equal(again.Flags(), config.Flags()) {
			t.Errorf("%q became %q: %v", line, set.Words(), err)
		}
		if got := [3]float64{set.Factor(), float64(set.ItemMaxBytes()), float64(set.CASBytes())}; got != want {
			t.Errorf("%q: factor, item limit and CAS bytes are %v", line, got)
		}
	}
}
