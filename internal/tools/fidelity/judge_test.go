package main

import (
	"io"
	"strings"
	"testing"

	"github.com/slablab/slablab/internal/verify"
)

func TestEachBoundCanFail(t *testing.T) {
	side := func(missRatio float64) verify.Side {
		return verify.Side{MissRatio: missRatio, Items: 1000, Evictions: 1000, Classes: []verify.Class{{ID: 1, ChunkBytes: 96, Pages: 2}}}
	}
	for want, spoil := range map[string]func(*verify.Side){
		"":                       func(*verify.Side) {},
		"off by +1.10 points":    func(s *verify.Side) { s.MissRatio += 0.011 },
		"0.40 points on average": func(s *verify.Side) { s.MissRatio -= 0.008 },
		"items are off":          func(s *verify.Side) { s.Items = 940 },
		"evictions are off":      func(s *verify.Side) { s.Evictions = 1011 },
		"pages in another class": func(s *verify.Side) { s.Classes[0].Pages++ },
		"but not in replay":      func(s *verify.Side) { s.MissRatio += 0.003 },
	} {
		c := &testCase{Flags: []string{"-o", "slab_automove=0"}, sweep: "one"}
		verdicts := []*verdict{
			{testCase: c, real: []verify.Side{side(0.3)}, predicted: side(0.3)},
			{testCase: c, real: []verify.Side{side(0.302)}, predicted: side(0.302)},
		}
		spoil(&verdicts[0].predicted)
		if got := strings.Join(summarize(io.Discard, verdicts), "\n"); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("want %q, got %q", want, got)
		}
	}
}
