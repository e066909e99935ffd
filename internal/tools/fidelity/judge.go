package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/stat"

	"github.com/slablab/slablab/internal/remote"
	"github.com/slablab/slablab/internal/verify"
	"github.com/slablab/slablab/server"
	"github.com/slablab/slablab/sim"
	"github.com/slablab/slablab/traces"
)

// The bounds that a prediction is held to.
const (
	meanMissPoints   = 0.3
	worstMissPoints  = 1.0
	itemsPercent     = 5
	evictionsPercent = 1 // only where pages stay put
)

// A verdict is one case's prediction beside its real runs.
type verdict struct {
	*testCase
	runs      []measurement
	real      []verify.Side
	predicted verify.Side
	timeline  []server.Stats
}

// WriteInterval implements sim.Sink.
func (v *verdict) WriteInterval(interval *sim.Interval) error {
	stats := interval.Stats
	stats.Classes = slices.Clone(stats.Classes)
	v.timeline = append(v.timeline, stats)
	return nil
}

// predict takes the settings from the real server's report, as slablab verify does.
func (v *verdict) predict(ctx context.Context, o *options) error {
	for _, run := range v.runs {
		side := verify.Observed(new(remote.Status), run.Final)
		side.MissRatio = run.MissRatio
		v.real = append(v.real, side)
	}
	config, _, err := remote.ConfigOf(v.runs[0].Final)
	if err != nil {
		return err
	}
	if config, _, err = remote.FitClasses(config, v.runs[0].Final); err != nil {
		return err
	}
	trace, err := traces.Generate(v.Workload, traceSeed)
	if err != nil {
		return err
	}
	result, err := sim.Replay(ctx, trace, sim.Options{Server: config, Seed: o.seed, Uptime: o.uptime, Interval: sampleEvery, Sink: v})
	if err == nil {
		v.predicted = verify.Predicted(result)
	}
	return err
}

func missPoints(s *verify.Side) float64 { return 100 * s.MissRatio }
func items(s *verify.Side) float64      { return float64(s.Items) }
func evictions(s *verify.Side) float64  { return float64(s.Evictions) }
func pagesMoved(s *verify.Side) float64 { return float64(s.PagesMoved) }

func (v *verdict) realValues(of func(*verify.Side) float64) []float64 {
	values := make([]float64, len(v.real))
	for i := range v.real {
		values[i] = of(&v.real[i])
	}
	return values
}

func (v *verdict) realMean(of func(*verify.Side) float64) float64 {
	return stat.Mean(v.realValues(of), nil)
}

func (v *verdict) missError() float64 { return missPoints(&v.predicted) - v.realMean(missPoints) }

func (v *verdict) spread(of func(*verify.Side) float64) float64 {
	return slices.Max(v.realValues(of)) - slices.Min(v.realValues(of))
}

func (v *verdict) percentError(of func(*verify.Side) float64) float64 {
	return 100 * (of(&v.predicted) - v.realMean(of)) / max(v.realMean(of), 1)
}

// misplacedPages compares with the nearest real run, since pages have no mean.
func (v *verdict) misplacedPages() float64 {
	return slices.Min(v.realValues(func(s *verify.Side) float64 {
		return float64(verify.MisplacedPages(v.predicted.Classes, s.Classes))
	}))
}

func (v *verdict) failures() []string {
	var failures []string
	check := func(value, bound float64, format string) {
		if math.Abs(value) > bound {
			failures = append(failures, v.String()+": "+fmt.Sprintf(format, value))
		}
	}
	check(v.missError(), worstMissPoints, "the miss ratio is off by %+.2f points")
	check(v.percentError(items), itemsPercent, "items are off by %+.1f%%")
	if v.pagesStayPut() {
		check(v.percentError(evictions), evictionsPercent, "evictions are off by %+.1f%%")
		check(v.misplacedPages(), 0, "pages in another class: %.0f")
	}
	return failures
}

// judge predicts every case that has a real run, and prints the comparison.
func (o *options) judge(ctx context.Context, w io.Writer, cases []testCase) error {
	var verdicts []*verdict
	for i := range cases {
		runs, err := o.load(&cases[i])
		if err != nil {
			return err
		}
		if len(runs) > 0 {
			verdicts = append(verdicts, &verdict{testCase: &cases[i], runs: runs})
		}
	}
	if len(verdicts) == 0 {
		return errors.New("no case has a real run; check -only, -kept and -out")
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, v := range verdicts {
		group.Go(func() error { return v.predict(ctx, o) })
	}
	if err := group.Wait(); err != nil {
		return err
	}

	printTable(w, verdicts)
	if o.detail {
		for _, v := range verdicts {
			v.printDetail(w)
		}
	}
	if failures := summarize(w, verdicts); len(failures) > 0 {
		return errors.New("out of bounds:\n  " + strings.Join(failures, "\n  "))
	}
	return nil
}

func printTable(w io.Writer, verdicts []*verdict) {
	fmt.Fprintln(w, "| Workload | memcached | Flags | Real miss % | Spread (runs) | Error, points | Items | Their spread | Evictions | Pages misplaced | Moves, real / replay |")
	fmt.Fprintln(w, "|---|---|---|--:|--:|--:|--:|--:|--:|--:|--:|")
	for _, v := range verdicts {
		fmt.Fprintf(w, "| %s | %s | `%s` | %.2f | %.2f (%d) | %+.2f | %+.1f%% | %.1f%% | %+.1f%% | %.0f | %.0f / %d |\n",
			v.Workload.Name, v.runs[0].Final.Version, strings.Join(v.Flags, " "), v.realMean(missPoints), v.spread(missPoints), len(v.runs),
			v.missError(), v.percentError(items), 100*v.spread(items)/max(v.realMean(items), 1),
			v.percentError(evictions), v.misplacedPages(), v.realMean(pagesMoved), v.predicted.PagesMoved)
	}
}

// summarize prints the totals, and returns every bound that is broken.
func summarize(w io.Writer, verdicts []*verdict) (failures []string) {
	var errs, spreads, itemErrs []float64
	for _, v := range verdicts {
		errs, spreads = append(errs, math.Abs(v.missError())), append(spreads, v.spread(missPoints))
		itemErrs = append(itemErrs, math.Abs(v.percentError(items)))
		failures = append(failures, v.failures()...)
	}
	fmt.Fprintf(w, "\n%d cases. Miss ratio error: mean %.3f points, worst %.2f. Spread of real runs: mean %.3f, worst %.2f. Items: worst %.1f%%.\n",
		len(verdicts), stat.Mean(errs, nil), slices.Max(errs), stat.Mean(spreads, nil), slices.Max(spreads), slices.Max(itemErrs))
	if mean := stat.Mean(errs, nil); mean > meanMissPoints {
		failures = append(failures, fmt.Sprintf("the miss ratio is off by %.2f points on average", mean))
	}
	return append(failures, checkOrder(w, verdicts)...)
}

// checkOrder asks whether a sweep would rank the factors as real runs do. A pair
// whose real runs overlap has no order to get right.
func checkOrder(w io.Writer, verdicts []*verdict) (failures []string) {
	ordered := 0
	for _, a := range verdicts {
		for _, b := range verdicts {
			if a.sweep == "" || a.sweep != b.sweep || slices.Max(a.realValues(missPoints)) >= slices.Min(b.realValues(missPoints)) {
				continue
			}
			if ordered++; cmp.Compare(a.predicted.MissRatio, b.predicted.MissRatio) >= 0 {
				failures = append(failures, fmt.Sprintf("%v really misses less than %v, but not in replay", a, b))
			}
		}
	}
	if ordered > 0 {
		fmt.Fprintf(w, "Of %d pairs of factors that real runs tell apart, replay orders %d alike.\n", ordered, ordered-len(failures))
	}
	return failures
}
