package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"text/tabwriter"

	"github.com/slablab/slablab/server"
)

// The bounds on a case with flash. The real writer and compactor race the workers and
// the device for the processor, so seeds are not expected to vary as real runs do.
const (
	flashMissPoints   = 1.0 // beyond the range of the real runs
	flashBytesPercent = 15
)

// mostFlashRuns all lack an outcome that one real run in five has, once in 44 times.
const mostFlashRuns = 17

// flashCounters pairs the names of "stats" with the model's counters.
var flashCounters = []struct {
	name string
	of   func(*server.Stats) int64
}{
	{"curr_items", func(s *server.Stats) int64 { return s.Items }},
	{"evictions", func(s *server.Stats) int64 { return s.Evictions }},
	{"slabs_moved", func(s *server.Stats) int64 { return s.Mover.PagesMoved }},
	{"slab_global_page_pool", func(s *server.Stats) int64 { return int64(s.PoolPages) }},
	{"get_extstore", func(s *server.Stats) int64 { return s.Flash.Gets }},
	{"get_oom_extstore", func(s *server.Stats) int64 { return s.Flash.GetsWithoutMemory }},
	{"miss_from_extstore", func(s *server.Stats) int64 { return s.Flash.Misses }},
	{"recache_from_extstore", func(s *server.Stats) int64 { return s.Flash.Recaches }},
	{"extstore_page_allocs", func(s *server.Stats) int64 { return s.Flash.PageAllocs }},
	{"extstore_page_evictions", func(s *server.Stats) int64 { return s.Flash.PageEvictions }},
	{"extstore_page_reclaims", func(s *server.Stats) int64 { return s.Flash.PageReclaims }},
	{"extstore_pages_free", func(s *server.Stats) int64 { return s.Flash.PagesFree }},
	{"extstore_compact_rescues", func(s *server.Stats) int64 { return s.Flash.CompactRescues }},
	{"extstore_compact_lost", func(s *server.Stats) int64 { return s.Flash.CompactLost }},
	{"extstore_compact_skipped", func(s *server.Stats) int64 { return s.Flash.CompactSkipped }},
	{"extstore_objects_written", func(s *server.Stats) int64 { return s.Flash.ObjectsWritten }},
	{"extstore_objects_read", func(s *server.Stats) int64 { return s.Flash.ObjectsRead }},
	{"extstore_objects_used", func(s *server.Stats) int64 { return s.Flash.ObjectsUsed }},
	{"extstore_objects_evicted", func(s *server.Stats) int64 { return s.Flash.ObjectsEvicted }},
	{"extstore_bytes_written", func(s *server.Stats) int64 { return s.Flash.BytesWritten }},
	{"extstore_bytes_read", func(s *server.Stats) int64 { return s.Flash.BytesRead }},
	{"extstore_bytes_used", func(s *server.Stats) int64 { return s.Flash.BytesUsed }},
	{"extstore_bytes_evicted", func(s *server.Stats) int64 { return s.Flash.BytesEvicted }},
	{"extstore_bytes_fragmented", func(s *server.Stats) int64 { return s.Flash.BytesFragmented }},
}

var bytesWritten = counter("extstore_bytes_written")

// flashErrors returns those of the worst seed, since a user runs only one.
func (v *verdict) flashErrors() (points, bytesPercent float64) {
	worse := func(a, b float64) float64 {
		if math.Abs(b) > math.Abs(a) {
			return b
		}
		return a
	}
	for i := range v.seeds {
		seed := &v.seeds[i]
		points = worse(points, comparison{real: reading(missPoints).all(v.real), seeds: []float64{missPoints(seed)}}.gap())
		bytesPercent = worse(bytesPercent, v.percent(bytesWritten, bytesWritten(seed)-mean(bytesWritten.all(v.real))))
	}
	return points, bytesPercent
}

// addRealRuns asks for so many more at a time while a seed is outside them. A race
// can give a case two outcomes over a point apart, and a few runs may show only one.
func (v *verdict) addRealRuns(step int, outcomesOf func(runs int) ([]outcome, error)) (err error) {
	for runs := len(v.real); runs < mostFlashRuns && err == nil; {
		if points, _ := v.flashErrors(); math.Abs(points) <= flashMissPoints {
			break
		}
		runs = min(runs+step, mostFlashRuns)
		v.real, err = outcomesOf(runs)
	}
	return err
}

// judgeFlash prints the comparison of cases with flash, and returns every bound that is broken.
func judgeFlash(w io.Writer, verdicts []*verdict) (failures []string) {
	fmt.Fprintln(w, "| Workload | memcached | Flags | Real miss % (runs) | Seeds | Worst seed, points outside | Real MiB written | Worst seed | Flash reads | Misses from flash | Rescues: real, seeds |")
	fmt.Fprintln(w, "|---|---|---|--:|--:|--:|--:|--:|--:|--:|--:|")
	var allPoints, allBytes []float64
	for _, v := range verdicts {
		points, bytes := v.flashErrors()
		miss, reads, stale, rescues := reading(missPoints), counter("get_extstore"), counter("miss_from_extstore"), counter("extstore_compact_rescues")
		fmt.Fprintf(w, "| %s | %s (%d) | %s | %+.2f | %.0f | %+.1f%% | %+.1f%% | %+.1f%% | %.0f, %.0f |\n",
			v.cells(), span(miss.all(v.real)), len(v.real), span(miss.all(v.seeds)), points, mean(bytesWritten.all(v.real))/(1<<20), bytes,
			v.percent(reads, v.error(reads)), v.percent(stale, v.error(stale)), mean(rescues.all(v.real)), mean(rescues.all(v.seeds)))
		allPoints, allBytes = append(allPoints, math.Abs(points)), append(allBytes, math.Abs(bytes))
		failures = slices.Concat(failures,
			v.beyond(points, flashMissPoints, "the miss ratio is %+.2f points outside the real runs"),
			v.beyond(bytes, flashBytesPercent, "bytes written are off by %+.1f%%"))
		if slices.Min(counter("extstore_page_reclaims").all(v.real)) == 0 {
			failures = append(failures, v.String()+": the real flash never overflowed, so the case shows too little")
		}
	}
	fmt.Fprintf(w, "\n%d cases, each by its worst seed. Miss ratio outside the real runs: mean %.2f points, worst %.2f. Bytes written: %.1f%%, %.1f%%.\n",
		len(verdicts), mean(allPoints), slices.Max(allPoints), mean(allBytes), slices.Max(allBytes))
	return failures
}

// printFlashDetail gives each counter over time for the first run and seed, and at the end for all.
func (v *verdict) printFlashDetail(w *tabwriter.Writer) {
	snapshots := v.runs[0].snapshots()
	for _, c := range flashCounters {
		fmt.Fprintf(w, "%s\t", c.name)
		for i := range min(len(snapshots), len(v.timeline)) {
			fmt.Fprintf(w, "%d/%d\t", snapshots[i].General.Int(c.name), c.of(&v.timeline[i]))
		}
		of := counter(c.name)
		fmt.Fprintf(w, "%s/%s\t%+.1f%%\t\n", span(of.all(v.real)), span(of.all(v.seeds)), v.percent(of, v.error(of)))
	}
}
