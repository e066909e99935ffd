package main

import (
	"cmp"
	"fmt"
	"io"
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
	quantileNames  = [...]string{"p50", "p99"}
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
func (s runSet) kneeOf(of func(*latencyRun) float64) float64 {
	var curve []knee.Point
	for load, share := range latencyLoads {
		curve = append(curve, knee.Point{Load: share, P99: s.atLoad(load).median(of)})
	}
	return 100 * cmp.Or(knee.Find(curve).Load, heaviestLoad())
}

// A latencyFigure is one line of the comparison.
type latencyFigure struct {
	label, notes string
	runs         runSet
	// summary makes the figure from each run's measurement, or each one's prediction.
	summary             func(runSet, func(*latencyRun) float64) float64
	measured, predicted func(*latencyRun) float64
	bound               ratioBound
	// ceiling, if not 0, is the figure of a knee that was not reached.
	ceiling float64
}

func (f *latencyFigure) ratio(runs runSet) float64 {
	return f.summary(runs, f.predicted) / f.summary(runs, f.measured)
}

// judge prints the figure. It is missed only if its whole interval is out of bounds.
func (f *latencyFigure) judge(w io.Writer) (missed bool) {
	random, ratios := rand.New(rand.NewPCG(1, 1)), make([]float64, resamples)
	for i := range ratios {
		ratios[i] = f.ratio(f.runs.resample(random))
	}
	slices.Sort(ratios)
	low, high := ratios[outermost], ratios[resamples-1-outermost]
	measured, predicted := f.summary(f.runs, f.measured), f.summary(f.runs, f.predicted)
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
	control := f.summary(f.runs.inHalf(0), f.measured) / f.summary(f.runs.inHalf(1), f.measured)
	fmt.Fprintf(w, "| %s | %.0f | %.0f | %.2f (%.2f to %.2f) | %.2f | %s | %s |\n",
		f.label, measured, predicted, predicted/measured, low, high, control, target, f.notes)
	return missed
}

func latencyFigures(workload string, runs runSet) (list []latencyFigure) {
	for q, quantile := range quantileNames {
		measured, asDue := func(r *latencyRun) float64 { return r.Real[q] }, func(r *latencyRun) float64 { return r.asDue[q] }
		for load, share := range latencyLoads[:judgedLoads] {
			at := runs.atLoad(load)
			list = append(list, latencyFigure{
				label: fmt.Sprintf("%s, %s at %.0f%%", workload, quantile, 100*share), runs: at, bound: quantileBounds[q],
				summary: runSet.median, measured: measured, predicted: func(r *latencyRun) float64 { return r.asSent[q] },
				notes: fmt.Sprintf("%.0f a second; player's delay %.0f; replay of the trace's own times %.0f",
					at.median(func(r *latencyRun) float64 { return float64(r.Rate) }), at.median(func(r *latencyRun) float64 { return r.OwnDelay[q] }), at.median(asDue)),
			})
		}
		list = append(list, latencyFigure{
			label: workload + ", knee of " + quantile, runs: runs, bound: kneeBound, ceiling: 100 * heaviestLoad(),
			summary: runSet.kneeOf, measured: measured, predicted: asDue, notes: "% of saturation; replay of the trace's own times",
		})
	}
	return list
}

func judgeLatency(w io.Writer, name string, all runSet) (failures []string) {
	fmt.Fprintf(w, "\nLatency of %s, in µs: medians of %d runs. The control is one half of them over the other. The hypervisor took %.1f%% of the median run.\n\n",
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
