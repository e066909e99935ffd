package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/slablab/slablab/internal/base/knee"
)

// resamples of the cycles give a ratio's interval, less the outermost at each end: 98%.
const resamples, outermost = 400, 4

// A ratioBound holds the ratios that are near enough to 1.
type ratioBound struct{ low, high float64 }

func (b ratioBound) holds(ratio float64) bool { return ratio >= b.low && ratio <= b.high }

var (
	quantiles      = [...]float64{0.5, 0.99}
	quantileBounds = [...]ratioBound{{0.8, 1.2}, {1 / 1.5, 1.5}}
	kneeBound      = ratioBound{0.85, 1.15}
)

type runSet []latencyRun

func (s runSet) where(keep func(*latencyRun) bool) runSet {
	return slices.DeleteFunc(slices.Clone(s), func(r latencyRun) bool { return !keep(&r) })
}

func (s runSet) atLoad(load int) runSet {
	return s.where(func(r *latencyRun) bool { return r.Load == load })
}

func (s runSet) inHalf(half int) runSet {
	return s.where(func(r *latencyRun) bool { return r.Half == half })
}

// A source picks a run's measurement, or one of its predictions.
type source func(*latencyRun) latencies

// pooled returns a quantile of all the runs' requests, in microseconds, as one long run would have it.
func (s runSet) pooled(quantile float64, of source) float64 {
	all := map[float64]float64{}
	for i := range s {
		for nanos, count := range of(&s[i]) {
			all[float64(nanos)/1e3] += float64(count)
		}
	}
	micros, counts := slices.Sorted(maps.Keys(all)), make([]float64, len(all))
	for i, at := range micros {
		counts[i] = all[at]
	}
	return stat.Quantile(quantile, stat.Empirical, micros, counts)
}

func (s runSet) median(of func(*latencyRun) float64) float64 {
	values := make([]float64, len(s))
	for i := range s {
		values[i] = of(&s[i])
	}
	return middle(values)
}

func middle(values []float64) float64 {
	values = slices.Sorted(slices.Values(values))
	return stat.Mean(values[(len(values)-1)/2:len(values)/2+1], nil)
}

// resample draws as many cycles as there are, with replacement.
func (s runSet) resample(random *rand.Rand) (drawn runSet) {
	cycles := s[len(s)-1].cycle + 1
	for range cycles {
		cycle := random.IntN(cycles)
		drawn = append(drawn, s.where(func(r *latencyRun) bool { return r.cycle == cycle })...)
	}
	return drawn
}

func heaviestLoad() float64 { return latencyLoads[len(latencyLoads)-1] }

// kneeOf returns the percentage of saturation at which a figure takes off, or the
// heaviest load's if it has not by then.
func (s runSet) kneeOf(quantile float64, of source) float64 {
	var curve []knee.Point
	for load, share := range latencyLoads {
		curve = append(curve, knee.Point{Load: share, P99: s.atLoad(load).pooled(quantile, of)})
	}
	return 100 * cmp.Or(knee.Find(curve).Load, heaviestLoad())
}

// A latencyFigure is one line of the comparison.
type latencyFigure struct {
	label, notes string
	runs         runSet
	summary      func(runs runSet, quantile float64, of source) float64
	quantile     float64
	predicted    source
	bound        ratioBound
	// ceiling, if not 0, is the figure of a knee that was not reached.
	ceiling float64
}

func (f *latencyFigure) measured(runs runSet) float64 {
	return f.summary(runs, f.quantile, func(r *latencyRun) latencies { return r.Real })
}

func (f *latencyFigure) ratio(runs runSet) float64 {
	return f.summary(runs, f.quantile, f.predicted) / f.measured(runs)
}

// judge prints the figure. It is missed only if its whole interval is out of bounds.
func (f *latencyFigure) judge(w io.Writer) (missed bool) {
	random, ratios := rand.New(rand.NewPCG(1, 1)), make([]float64, resamples)
	for i := range ratios {
		ratios[i] = f.ratio(f.runs.resample(random))
	}
	slices.Sort(ratios)
	low, high := ratios[outermost], ratios[resamples-1-outermost]
	measured, predicted := f.measured(f.runs), f.summary(f.runs, f.quantile, f.predicted)
	missed = high < f.bound.low || low > f.bound.high
	target := "unresolved"
	switch {
	case missed:
		target = "missed"
	case max(measured, predicted) == f.ceiling:
		target = "not reached"
	case f.bound.holds(low) && f.bound.holds(high):
		target = "met"
	case f.bound.holds(predicted / measured):
		target = "met, within noise"
	}
	control := f.measured(f.runs.inHalf(0)) / f.measured(f.runs.inHalf(1))
	fmt.Fprintf(w, "| %s | %.0f | %.0f | %.2f (%.2f to %.2f) | %.2f | %s | %s |\n",
		f.label, measured, predicted, predicted/measured, low, high, control, target, f.notes)
	return missed
}

func latencyFigures(workload string, runs runSet) (list []latencyFigure) {
	asDue := func(r *latencyRun) latencies { return r.asDue }
	for q, quantile := range quantiles {
		for load, share := range latencyLoads[:judgedLoads] {
			at := runs.atLoad(load)
			list = append(list, latencyFigure{
				label: fmt.Sprintf("%s, p%.0f at %.0f%%", workload, 100*quantile, 100*share), runs: at, bound: quantileBounds[q],
				summary: runSet.pooled, quantile: quantile, predicted: func(r *latencyRun) latencies { return r.asSent },
				notes: fmt.Sprintf("%.0f a second; player's delay %.0f; replay of the trace's own times %.0f",
					at.median(func(r *latencyRun) float64 { return float64(r.Rate) }),
					at.pooled(quantile, func(r *latencyRun) latencies { return r.OwnDelay }), at.pooled(quantile, asDue)),
			})
		}
		list = append(list, latencyFigure{
			label: fmt.Sprintf("%s, knee of p%.0f", workload, 100*quantile), runs: runs, bound: kneeBound, ceiling: 100 * heaviestLoad(),
			summary: runSet.kneeOf, quantile: quantile, predicted: asDue, notes: "% of saturation; replay of the trace's own times",
		})
	}
	return list
}

func judgeLatency(w io.Writer, name string, all runSet) (failures []string) {
	fmt.Fprintf(w, "\nLatency of %s, in µs: %d runs together. The control is one half of them over the other. The hypervisor took %.1f%% of the median run.\n\n",
		name, len(all)/len(latencyLoads)/len(latencyWorkloads), 100*all.median(func(r *latencyRun) float64 { return r.Stolen }))
	fmt.Fprintln(w, "| Figure | Real | Replay | Ratio (98% interval) | Control | Target | Notes |\n|---|--:|--:|--:|--:|---|---|")
	for i, workload := range latencyWorkloads {
		for _, f := range latencyFigures(workload.name, all.where(func(r *latencyRun) bool { return r.Workload == i })) {
			if f.judge(w) {
				failures = append(failures, fmt.Sprintf("%s, %s: replay over real is %.2f", name, f.label, f.ratio(f.runs)))
			}
		}
	}
	return failures
}
