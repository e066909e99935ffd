package tune

import (
	"context"
	"fmt"
	"math"

	"github.com/slablab/slablab/analysis/internal/batch"
	"github.com/slablab/slablab/analysis/internal/flagset"
	"github.com/slablab/slablab/analysis/internal/layout"
	"github.com/slablab/slablab/analysis/internal/phrase"
	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/server"
)

// The least memory is found to 1 MiB, or to 1/memoryPrecision of it if that is more.
const memoryPrecision = 256

// tuneForTarget finds the least memory for the defaults, tunes the classes
// there, and finds how much less the winner needs. The classes never see the
// held-out part; the sizing does, since the target is for the whole trace.
func (t *tuner) tuneForTarget(ctx context.Context, target float64) error {
	if err := t.Play(ctx, "finding the floor", []*batch.Run{t.floor}); err != nil {
		return err
	}
	if floor := t.floor.Summary.MissRatio; target < floor {
		return unreachable(target, floor)
	}
	everything := layout.TotalBytes(t.Survey.Sizes(flagset.Of(t.defaults).CASBytes())) / results.MiB
	defaults, err := t.leastMemory(ctx, t.defaults, target, everything/8, everything/2)
	if err != nil {
		return err
	}
	t.defaults, t.result.Target = defaults, &results.Target{MissRatio: target, BaselineMemoryBytes: defaults.MemoryBytes()}
	if err := t.search(ctx); err != nil {
		return err
	}
	searched, enough := t.winner, defaults.MemoryBytes()/results.MiB
	if t.winner, err = t.leastMemory(ctx, searched, target, enough*13/16, enough*15/16); err != nil {
		return err
	}
	if t.winner.MemoryBytes() < defaults.MemoryBytes() {
		if t.defaults, err = defaults.With(results.MemoryFlag(t.winner.MemoryBytes())...); err == nil {
			if err = t.confirm(ctx); err != nil || t.objection() == "" {
				return err
			}
		}
	}
	// No memory is saved, but the winner may still miss less in the same.
	t.defaults, t.winner = defaults, searched
	return t.confirm(ctx)
}

func unreachable(target, floor float64) error {
	return fmt.Errorf("no amount of memory reaches a miss ratio of %g: %s of reads miss even when nothing is evicted; "+
		"choose a higher target, or a --warmup that leaves out the first misses", target, phrase.Percent(floor))
}

// bracket holds the sizes, in MiB, between which the least memory lies: short
// misses the target and enough, if not 0, reaches it.
type bracket struct {
	short, enough           int64
	shortRatio, enoughRatio float64
}

// leastMemory returns config with the least -m that reaches the target. It
// replays two sizes a round however many cores there are, so that the answer
// does not depend on them.
func (t *tuner) leastMemory(ctx context.Context, config server.Config, target float64, probes ...int64) (server.Config, error) {
	// Sizes that the other flags forbid count as too small, as -I does any that,
	// once sampled, is under twice itself.
	leastMiB := (2*flagset.Of(config).ItemMaxBytes() + results.MiB - 1) / results.MiB
	b := bracket{short: int64(math.Ceil(float64(leastMiB)/batch.ShareOf(t.Replay.Sample))) - 1, shortRatio: 1}
	for round := 0; b.enough == 0 || b.enough-b.short > max(b.enough/memoryPrecision, 1); round++ {
		if round > 0 {
			probes = b.probes(target, round%3 == 0)
		}
		var jobs []*batch.Run
		for _, size := range probes {
			size = min(max(size, b.short+1), batch.FloorMemoryBytes/results.MiB)
			if sized, err := config.With(results.MemoryFlag(size * results.MiB)...); err == nil {
				jobs = append(jobs, t.ScratchRun(sized, t.Seeds[0], t.Survey.Requests))
			} else {
				b.short = size
			}
		}
		if err := t.Play(ctx, "sizing", jobs); err != nil {
			return config, err
		}
		for _, j := range jobs {
			size, s := j.Config.MemoryBytes()/results.MiB, j.Summary
			if s.MissRatio > target && (s.Memory.UnallocatedBytes > 0 || size*results.MiB == batch.FloorMemoryBytes) {
				return config, unreachable(target, s.MissRatio)
			}
			b.narrow(size, s.MissRatio, s.MissRatio <= target)
		}
	}
	return config.With(results.MemoryFlag(b.enough * results.MiB)...)
}

// narrow ignores a size outside the bracket: miss ratios need not fall with
// every added page, and the search must end.
func (b *bracket) narrow(size int64, ratio float64, reached bool) {
	switch {
	case size <= b.short || b.enough != 0 && size >= b.enough:
	case reached:
		b.enough, b.enoughRatio = size, ratio
	default:
		b.short, b.shortRatio = size, ratio
	}
}

// probes returns two rising sizes inside the bracket, either side of where the
// target should lie. Thirds guard against a curve on which that guess is poor.
func (b *bracket) probes(target float64, thirds bool) []int64 {
	width := b.enough - b.short
	switch {
	case b.enough == 0:
		return []int64{2*b.short + 1, 4*b.short + 2}
	case thirds || b.shortRatio == 1:
		return []int64{b.short + max(width/3, 1), b.enough - max(width/3, 1)}
	}
	// A miss ratio is nearer linear in the root of the memory, and roots are exact on every CPU.
	low, high := math.Sqrt(float64(b.short)), math.Sqrt(float64(b.enough))
	root := low + float64((high-low)*((b.shortRatio-target)/(b.shortRatio-b.enoughRatio)))
	guess, margin := int64(float64(root*root)), width/16
	return []int64{min(guess-margin, b.enough-1), min(guess+margin+1, b.enough-1)}
}

func (t *tuner) targetSentence(tuned bool) string {
	r := &t.result
	least, baseline := r.MemoryBytes/results.MiB, r.Target.BaselineMemoryBytes/results.MiB
	sentence := fmt.Sprintf("The least memory that keeps misses within %s on memcached %s is %d MiB, where %s of reads miss.",
		phrase.Percent(r.Target.MissRatio), r.Release, least, phrase.Percent(r.MissRatio))
	switch {
	case !tuned:
		return sentence + " Nothing beats the default classes there."
	case least == baseline:
		return sentence + fmt.Sprintf(" The default classes need as much, and miss %s.", phrase.Percent(r.BaselineMissRatio))
	}
	return sentence + fmt.Sprintf(" The default classes need %d MiB.", baseline)
}
