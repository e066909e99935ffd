package observe

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/internal/base/phrase"
	"github.com/slablab/slablab/sim/shadow"
)

const (
	// checkWindow is the time over which today's shadow is compared with the server.
	checkWindow = 5 * time.Minute
	// After a start or a gap, the shadows are given this long to catch up with the server before a difference counts.
	gracePeriod = time.Minute
	// The observer must have seen the server's reads to within this share, and edgeReads that are in flight at a reading.
	mostUnseenShare, edgeReads = 0.1, 200
	// A log must show the server's evictions to within this share.
	mostUnloggedShare = 0.05
)

// period is the time between two readings.
type period struct {
	length time.Duration
	// reads, misses and evictions are the server's own counts, and seenReads and seenEvictions the observer's.
	reads, misses, evictions int64
	seenReads, seenEvictions int64
	// isGap says that the observer is known to have missed much of it, or that the server was flushed.
	isGap bool
	// shadows has those that had settled by its start, with their misses among the server's reads.
	shadows  []results.ShadowMisses
	families []results.Family
	// memoryBytes is the server's.
	memoryBytes int64
}

func (o *Observer) periodOf(r *Reading, seen *shadow.Period) period {
	rise := func(name string) int64 { return r.number(name) - o.last.number(name) }
	// Whether a smaller loss matters is left to the check.
	isGap := o.missed == results.GapConnection || seen.Flushes > 0 || float64(r.LostRequests) > mostUnseenShare*float64(o.requests)
	p := period{
		length: r.At - o.last.At, isGap: isGap, families: seen.Families, memoryBytes: r.Config.MemoryBytes(),
		reads: rise("get_hits") + rise("get_misses") + seen.Touches, misses: rise("get_misses") + seen.TouchMisses,
		evictions: rise("evictions"), seenReads: seen.Reads, seenEvictions: seen.Evictions,
	}
	if min(rise("get_hits"), rise("get_misses"), p.evictions) < 0 { // stats reset
		return period{length: p.length, isGap: true, memoryBytes: p.memoryBytes}
	}
	scale, base := float64(p.reads)/float64(max(seen.Reads, 1)), 0.0
	if o.Via == viaWatch {
		// The log's lookups include stores, so only too few of them show a loss.
		scale, base, p.seenReads = 1, float64(p.misses), min(seen.Reads, p.reads)
		evicted := min(seen.EvictedMisses, p.misses)
		p.families = []results.Family{{
			Name: "all keys", Pattern: "*", GetHits: p.reads - p.misses, GetMisses: p.misses,
			MissCauses: results.MissCauses{Evicted: evicted, Unknown: p.misses - evicted},
		}}
	}
	for _, e := range seen.Estimates {
		if e.IsSettled {
			m := results.ShadowMisses{MemoryBytes: e.MemoryBytes, Flags: e.Flags, Misses: base + float64(scale*e.Misses), Doubtful: scale * e.Doubtful}
			for _, residual := range e.Residuals {
				m.Residuals = append(m.Residuals, int64(math.Round(scale*residual)))
			}
			p.shadows = append(p.shadows, m)
		}
	}
	addSizeResiduals(&p, &seen.GroupBytes)
	return p
}

// checker compares the latest periods with the server's counters.
type checker struct {
	periods []period
	// unseenFor is for how long the requests have been seen in part or not at all.
	unseenFor time.Duration
	// sinceGap is the time since the last gap, or since the start.
	sinceGap  time.Duration
	isFailing bool
}

// add returns the check of the window that ends with a period, or nil if there can be none yet. Once the
// requests are seen again, it also returns for how long they were not.
func (k *checker) add(p period, via string) (_ *results.Check, unseenFor time.Duration) {
	if p.isGap || !isSeen(p.seenReads, p.reads, mostUnseenShare) {
		k.unseenFor += p.length
	} else {
		unseenFor, k.unseenFor = k.unseenFor, 0
	}
	p.families = nil
	k.periods = append(k.periods, p)
	var window time.Duration
	for i, p := range slices.Backward(k.periods) {
		if window += p.length; window >= checkWindow {
			k.periods = slices.Delete(k.periods, 0, i)
			break
		}
	}
	if k.sinceGap += p.length; p.isGap {
		k.sinceGap = 0
	}
	c := k.check(via)
	if c != nil && !c.Agrees && !k.isFailing && k.sinceGap <= gracePeriod && k.unseenFor < gracePeriod {
		k.periods[len(k.periods)-1].isGap = true
		return nil, unseenFor
	}
	k.isFailing = c != nil && !c.Agrees
	return c, unseenFor
}

func (k *checker) check(via string) *results.Check {
	c := &results.Check{Via: via, Counted: true}
	var all period
	var model results.ShadowMisses
	var compared period
	for _, p := range k.periods {
		// A gap is in the history already, and only a lasting one fails the check.
		if p.isGap && k.unseenFor < gracePeriod {
			continue
		}
		all.reads, all.misses, all.seenReads, all.length = all.reads+p.reads, all.misses+p.misses, all.seenReads+p.seenReads, all.length+p.length
		all.evictions, all.seenEvictions = all.evictions+p.evictions, all.seenEvictions+p.seenEvictions
		if today := find(p.shadows, p.memoryBytes, nil); today != nil {
			compared.reads, compared.misses = compared.reads+p.reads, compared.misses+p.misses
			addMisses(&model, today)
		}
	}
	c.WindowSeconds, c.ServerReads, c.ModelReads, c.ServerMissRatio = all.length.Seconds(), all.reads, all.seenReads, ratio(all.misses, all.reads)
	switch c.ModelMissRatio = c.ServerMissRatio; {
	case !isSeen(all.seenReads, all.reads, mostUnseenShare):
	case via == viaWatch && all.reads > 0:
		c.Agrees = isSeen(all.seenEvictions, all.evictions, mostUnloggedShare)
	case compared.reads == 0:
		return nil
	default:
		reads := float64(compared.reads)
		c.ServerMissRatio, c.ModelMissRatio = ratio(compared.misses, compared.reads), model.Misses/reads
		c.Tolerance = results.Tolerance(c.ServerMissRatio) + samplingMargin(model.Residuals)/reads
		c.Agrees = math.Abs(c.ModelMissRatio-c.ServerMissRatio) <= c.Tolerance
	}
	return c
}

func isSeen(seen, counted int64, share float64) bool {
	return math.Abs(float64(seen-counted)) <= float64(share*float64(counted))+edgeReads
}

func ratio(part, whole int64) float64 { return float64(part) / float64(max(whole, 1)) }

// Disagreement says why a check failed.
func Disagreement(c *results.Check) string {
	window := phrase.Roughly(time.Duration(c.WindowSeconds * float64(time.Second)))
	switch {
	case c.Via == viaWatch && (c.Tolerance == 0 || !isSeen(c.ModelReads, c.ServerReads, mostUnseenShare)):
		return fmt.Sprintf("in the last %s the server's log lost lines, as it does under load. Observe on the server's host, with --via packets.", window)
	case !isSeen(c.ModelReads, c.ServerReads, mostUnseenShare):
		return fmt.Sprintf("in the last %s the observer saw %s where the server counted %s. It may lack processor time, or clients may use a Unix socket or TLS.",
			window, phrase.Plural(c.ModelReads, "read"), phrase.Comma(c.ServerReads))
	}
	return fmt.Sprintf("in the last %s the shadow at today's size missed %s of reads where the server had %s, and it may be off by %s at most.",
		window, phrase.Percent(c.ModelMissRatio), phrase.Percent(c.ServerMissRatio), phrase.Points(c.Tolerance))
}
