package sample

import (
	"math"
	"math/bits"

	"github.com/slablab/slablab/server"
)

// A stratum is a set of reads with like prospects. It has a kind, which is the
// time since the key's last row unless the key has no item, and within the kind
// the item's size and use.
type stratum uint16

const (
	sizeGroups  = 8
	kindStrata  = sizeGroups * stratum(uses)
	newKind     = 0
	absentKind  = 1
	firstGap    = 2
	leastGapLog = 6 // shorter gaps are one kind
	kinds       = firstGap + 32 - leastGapLog + 1

	// The reads of hot keys are all replayed. Those in doubt follow a primer that is a guess.
	hotReads     = kinds * kindStrata
	doubtedReads = hotReads + 1
	strata       = doubtedReads + 1

	// groups is the number of parts of the sample, by key, whose disagreement measures its error.
	groups = 32
)

func (k *key) stratum(isNew bool, gap, second uint32) stratum {
	kind, use := stratum(firstGap+bits.Len32(gap>>leastGapLog)), k.use
	switch {
	case k.isHot && k.inDoubt:
		return doubtedReads
	case k.isHot:
		return hotReads
	case isNew:
		kind, use = newKind, 0
	case second >= k.expirySecond:
		kind, use = absentKind, 0
	}
	// Sizes go by fours from 256 bytes, so that the last group begins at 1 MiB, the usual -I.
	group := min(max(int(k.least)/8-3, 0)/2, sizeGroups-1)
	return kind*kindStrata + stratum(group)*stratum(uses) + stratum(use)
}

// Estimate gathers the outcomes of a replay's reads.
type Estimate struct {
	counts [strata][groups]count
	// lately holds the miss ratio of the last dozen reads or so, in 65,536ths.
	lately [strata]int32
	// witnesses counts the reads in counts, but for those of hot keys.
	witnesses int64
}

// count holds weights.
type count struct{ reads, misses int64 }

func (c *count) add(other count) { c.reads, c.misses = c.reads+other.reads, c.misses+other.misses }

func (c count) ratio() float64 { return float64(c.misses) / float64(c.reads) }

// Add counts a command's outcome, if it stands for any reads.
func (e *Estimate) Add(w Weight, found bool) {
	if w.isWitness {
		outcome := int32(1 << 16)
		if found {
			outcome = 0
		}
		e.lately[w.stratum] += (outcome - e.lately[w.stratum]) / 8
	}
	if w.reads == 0 {
		return
	}
	if w.stratum < hotReads {
		e.witnesses++
	}
	c := &e.counts[w.stratum][w.group]
	if c.reads += int64(w.reads); !found {
		c.misses += int64(w.reads)
	}
}

// WasEvicted guesses at a key that has not been replayed so far. It says yes as
// often as like keys have lately missed.
func (e *Estimate) WasEvicted(w Weight) bool {
	return e.lately[w.stratum] > (2*int32(w.group)+1)<<16/(2*groups)
}

// Ratio is an estimated miss ratio, and a range that holds the true one about 19 times in 20.
type Ratio struct{ Value, Low, High float64 }

// The float64 conversions below keep multiplications from being fused with
// additions, which would make results differ between processors.

// Ratio returns the miss ratio of the whole trace, given the scaled server at its end.
func (e *Estimate) Ratio(c *Census, scale *Scale, stats *server.Stats) Ratio {
	var reads float64
	for _, n := range c.reads {
		reads += float64(n)
	}
	if reads == 0 {
		return Ratio{}
	}
	misses, marginal := e.extrapolate(c, -1)
	drift := float64(marginal * scale.unsteadiness(stats))
	// Two standard errors, and two reads for what is too rare to have been seen.
	sampledReads := reads - float64(c.reads[hotReads]+c.reads[doubtedReads])
	margin := 2 * (math.Sqrt(e.variance(c, misses)+float64(drift*drift)) + sampledReads/float64(max(e.witnesses, 1)))

	doubted := e.sum(doubtedReads, -1)
	misses += float64((e.sum(hotReads, -1).misses + doubted.misses) / wholeWeight)
	return Ratio{
		Value: misses / reads,
		Low:   max(misses-float64(margin)-float64(doubted.misses/wholeWeight), 0) / reads,
		High:  min(misses+float64(margin)+float64((doubted.reads-doubted.misses)/wholeWeight), reads) / reads,
	}
}

// variance is the jackknife's: how far the misses move when each group of keys is left out.
func (e *Estimate) variance(c *Census, misses float64) (squares float64) {
	for group := range groups {
		without, _ := e.extrapolate(c, group)
		squares += float64((without - misses) * (without - misses))
	}
	return float64(squares * (groups - 1) / groups)
}

func (e *Estimate) sum(s stratum, withoutGroup int) (total count) {
	for group, c := range &e.counts[s] {
		if group != withoutGroup {
			total.add(c)
		}
	}
	return total
}

// extrapolate returns the misses of all keys but the hot ones, and a measure of
// the reads that are near the line between hit and miss.
func (e *Estimate) extrapolate(c *Census, withoutGroup int) (misses, marginal float64) {
	kindRatio := 1.0
	for kind := range stratum(kinds) {
		var counts [kindStrata]count
		var ofKind count
		for i := range counts {
			counts[i] = e.sum(kind*kindStrata+stratum(i), withoutGroup)
			ofKind.add(counts[i])
		}
		// What the sample lacks is taken to be like its kind, or like the next shorter gap.
		if ofKind.reads > 0 {
			kindRatio = ofKind.ratio()
		} else if kind == firstGap {
			kindRatio = 0
		}
		for i, count := range counts {
			ratio, reads := kindRatio, float64(c.reads[kind*kindStrata+stratum(i)])
			if count.reads > 0 {
				ratio = count.ratio()
			}
			misses += float64(reads * ratio)
			marginal += float64(reads * ratio * (1 - ratio))
		}
	}
	return misses, marginal
}
