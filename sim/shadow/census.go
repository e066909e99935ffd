package shadow

import (
	"math"
	"math/bits"

	"github.com/slablab/slablab/traces"
)

// Groups is the number of groups of keys whose differences give an estimate's error.
const Groups = 16

// A stratum is a group of reads that a shadow is about equally likely to miss: those that the server
// hit or those that it missed, divided by how often it has lately done so for the same key. So it
// hardly matters whether the sample happens to hold the hottest keys.
type stratum uint8

const (
	heatLevels = 8
	firstMiss  = heatLevels
	strata     = 2 * heatLevels
	// oftenLevel is reached by a key with about one miss in 6,000.
	oftenLevel = 3

	heatBits = 16
	// memoryReads is about how many sampled reads of earlier periods steady a stratum that has few in this one.
	memoryReads = 200
)

func (t stratum) missesOften() bool { return t >= firstMiss+oftenLevel }

// heat counts the recent events of every key, roughly. Keys share counters, which are halved whenever
// there have been as many events as counters. A key has two, and its count is the lower. So a cold key
// that shares one with a hot key is not put in the hot key's stratum.
type heat struct {
	counts [1 << heatBits]uint16
	events uint16
}

func (h *heat) add(id uint64) (level stratum) {
	if h.events++; h.events == 0 {
		for i := range h.counts {
			h.counts[i] /= 2
		}
	}
	count := h.nextCount(id)
	for _, i := range countersOf(id) {
		h.counts[i] = max(h.counts[i], count)
	}
	return levelOf(count)
}

// nextCount is what the key's count will be after its next event.
func (h *heat) nextCount(id uint64) uint16 {
	i := countersOf(id)
	return min(h.counts[i[0]], h.counts[i[1]], math.MaxUint16-1) + 1
}

func countersOf(id uint64) [2]uint16 { return [2]uint16{uint16(id), uint16(id >> heatBits)} }

func levelOf(count uint16) stratum { return stratum(min(bits.Len16(count/4), heatLevels-1)) }

// census counts all the reads of a period, and those that were sampled.
type census struct {
	hits, misses heat
	reads        [strata]int64
	sampled      [strata][Groups]int64
	// earlier holds fading sums over the periods before.
	earlier [strata]struct{ reads, sampled float64 }
}

// tally counts one shadow's outcomes of the sampled reads.
type tally struct {
	misses   [strata][Groups]float64
	doubtful [strata]float64
	// unconfirmed counts the lookups of a log that the shadow would have hit, if they were reads.
	// unseen counts those of keys that the server may have evicted before the start.
	unconfirmed, unseen int64
	// earlierMisses fades as census.earlier does. newDoubt is the last period's doubt that time will remove.
	earlierMisses [strata]float64
	newDoubt      float64
}

func groupOf(id uint64) int { return int(id>>(bucketBits-4)) % Groups }

func (s *Set) countRead(r *traces.Request, id uint64) (t stratum) {
	p, isMiss := &s.period, r.Outcome == traces.Miss
	if p.Reads++; isMiss {
		p.Misses++
		t = firstMiss + s.census.misses.add(id)
	} else {
		t = s.census.hits.add(id)
	}
	if r.Op == traces.Gat {
		if p.Touches++; isMiss {
			p.TouchMisses++
		}
	}
	s.census.reads[t]++
	return t
}

func (c *census) sample(t stratum, id uint64) { c.sampled[t][groupOf(id)]++ }

func (c *census) sampledReads() (reads int64) {
	for t := range c.sampled {
		reads += sum(&c.sampled[t])
	}
	return reads
}

func (c *census) reset() { c.reads, c.sampled = [strata]int64{}, [strata][Groups]int64{} }

// forget is for a new sample, of which the earlier periods say nothing.
func (c *census) forget() { clear(c.earlier[:]) }

func (y *tally) addMisses(v *visit, misses float64, isDoubtful bool) {
	y.misses[v.stratum][groupOf(v.id)] += misses
	if isDoubtful {
		y.doubtful[v.stratum] += misses
	}
}

func sum[N int64 | float64](groups *[Groups]N) (total N) {
	for _, count := range groups {
		total += count
	}
	return total
}

// estimate scales each shadow's misses up to all the reads, and empties its tally.
func (s *Set) estimate() []Estimate {
	estimates := make([]Estimate, len(s.caches))
	for t := range stratum(strata) {
		s.estimateStratum(t, estimates)
	}
	for i, c := range s.caches {
		e, y := &estimates[i], &c.tally
		newDoubt := e.Doubtful + float64(y.unseen)/s.Share()
		e.State, e.Doubtful = c.State, newDoubt+float64(y.unconfirmed)/s.Share()
		*y = tally{earlierMisses: y.earlierMisses, newDoubt: newDoubt}
	}
	return estimates
}

// estimateStratum applies the stratum's recent miss ratio to its reads, and corrects that by how
// this period's sample differed from it. A stratum with no sampled key is taken to do as the server did.
func (s *Set) estimateStratum(t stratum, estimates []Estimate) {
	reads, sampled, recent := float64(s.census.reads[t]), &s.census.sampled[t], &s.census.earlier[t]
	// The past also fades by all the reads, or a sampled key that has left the stratum would speak for it for ever.
	fading := min(memoryReads/max(recent.sampled, float64(recent.reads*s.Share()), 1), 1)
	if recent.sampled*fading < 1 {
		fading = 0
	}
	recent.reads, recent.sampled = float64(recent.reads*fading)+reads, float64(recent.sampled*fading)+float64(sum(sampled))
	for i, c := range s.caches {
		y, e := &c.tally, &estimates[i]
		if y.earlierMisses[t] = float64(y.earlierMisses[t]*fading) + sum(&y.misses[t]); recent.sampled == 0 {
			if t >= firstMiss && !s.Options.FromLog {
				e.Misses += reads
			}
			continue
		}
		ratio, weight := y.earlierMisses[t]/recent.sampled, recent.reads/recent.sampled
		e.Misses += float64(reads * ratio)
		e.Doubtful += float64(weight * y.doubtful[t])
		for group := range Groups {
			residual := float64(weight * (y.misses[t][group] - float64(ratio*float64(sampled[group]))))
			e.Misses, e.Residuals[group] = e.Misses+residual, e.Residuals[group]+residual
		}
	}
}
