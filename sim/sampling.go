package sim

import (
	"github.com/slablab/slablab/sim/internal/sample"
	"github.com/slablab/slablab/sim/play"
)

// sampling is the part of a world that replays only some of the keys.
type sampling struct {
	share    float64
	scale    *sample.Scale
	commands *play.Script
	script   *sample.Script
	estimate sample.Estimate
}

func newSampling(o *Options) *sampling {
	s := &sampling{
		share: o.Sample, scale: sample.NewScale(o.Server, o.Sample, sample.NewRanking(o.SampleSeed)),
		commands: play.NewScript(o.script()),
	}
	s.script = sample.NewScript(s.scale, s.commands)
	return s
}

// newCensus returns the census for some sampled worlds, whose options are like o.
func newCensus(o *Options, worlds []*world) (*sample.Census, error) {
	var scales []*sample.Scale
	for _, w := range worlds {
		scales = append(scales, w.sampling.scale)
	}
	return sample.NewCensus(sample.Options{
		Ranking: sample.NewRanking(o.SampleSeed), Script: o.script(), Warmup: o.Warmup, StartsFull: o.Start != nil,
	}, scales)
}

// tallies reports whether a Tally counts what happens to a key's item. s may be nil.
func (s *sampling) tallies(key []byte) bool { return s == nil || s.scale.IsInBase(key) }

// leavesOut reports whether a planned command is not to be sent after all.
func (s *sampling) leavesOut(w sample.Weight) bool { return w.IsGuess && s.estimate.WasEvicted(w) }

func (s *sampling) conclude(result *Result, rows *feed) {
	result.Sample, result.Replayed = s.share, float64(s.script.Requests)/float64(rows.rows)
	result.estimate = s.estimate.Ratio(rows.census, s.scale, &result.Stats)
}
