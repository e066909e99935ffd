package view

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/slablab/slablab/analysis/internal/report/chart"
)

// Point is the miss ratio of one setting, with its spread over seeds, or its range if it is an Estimate.
type Point struct {
	// Curve names the settings that differ from this one in X alone.
	Curve           string
	X               float64
	Mean, Low, High float64
	Estimate        bool
	// Reference curves, such as the defaults, are never left out.
	Reference bool
}

const (
	// maxCurves is as many lines as can be told apart.
	maxCurves        = 6
	maxLabelledSizes = 8
)

// AgainstFactor plots miss ratio against -f. It returns nothing unless some
// curve has two factors.
func AgainstFactor(points []Point, about string, levels ...chart.Level) []Figure {
	figures := curves(points, chart.Axis{Label: "Growth factor (-f)"}, "Miss ratio against factor", levels)
	for i := range figures {
		f := &figures[i]
		f.About = about
		for _, factor := range f.Chart.At {
			f.Chart.Captions = append(f.Chart.Captions, fmt.Sprintf("-f %g", factor))
		}
	}
	return figures
}

// AgainstMemory plots miss ratio against -m, given in bytes. It returns nothing
// unless some curve has two sizes.
func AgainstMemory(points []Point, levels ...chart.Level) []Figure {
	return curves(points, chart.Axis{Label: "Memory (-m, log scale)", Unit: chart.Bytes, Log: true}, "Miss ratio against memory", levels)
}

// AgainstCapacity plots miss ratio against RAM and flash together, given in bytes.
func AgainstCapacity(points []Point, levels ...chart.Level) []Figure {
	return curves(points, chart.Axis{Label: "RAM plus flash (log scale)", Unit: chart.Bytes, Log: true}, "Miss ratio against capacity", levels)
}

func curves(points []Point, x chart.Axis, title string, levels []chart.Level) []Figure {
	groups := groupByCurve(points)
	if !slices.ContainsFunc(groups, func(g []Point) bool { return g[0].X != g[len(g)-1].X }) {
		return nil
	}
	figure := Figure{Title: title, Caption: "The scale may start above zero."}
	if len(groups) > maxCurves {
		figure.Caption += fmt.Sprintf(" The best %d of %d curves are drawn.", maxCurves, len(groups))
		groups = groups[:maxCurves]
	}
	for _, p := range slices.Concat(groups...) {
		x.Ticks = append(x.Ticks, p.X)
	}
	slices.Sort(x.Ticks)
	x.Ticks = slices.Compact(x.Ticks)
	c := &chart.Chart{X: x, Y: chart.Axis{Label: "Reads that miss", Unit: chart.Ratio, Tight: true}, At: x.Ticks, Style: chart.Points, Levels: levels}
	if x.Log && len(c.At) > maxLabelledSizes {
		c.X.Ticks = nil // round sizes, in place of the points' own
	}
	gaps := func() []float64 { return slices.Repeat([]float64{math.NaN()}, len(c.At)) }
	for i, group := range groups {
		s := chart.Series{Name: group[0].Curve, Color: chart.Palette[i], Values: gaps(), Low: gaps(), High: gaps()}
		for _, p := range group {
			at := slices.Index(c.At, p.X)
			s.Values[at], s.Low[at], s.High[at] = p.Mean, p.Low, p.High
		}
		c.Series = append(c.Series, s)
	}
	if c.Unkeyed = len(groups) == 1; c.Unkeyed {
		c.Series[0].Name = "Miss ratio"
	}
	if slices.ContainsFunc(points, func(p Point) bool { return p.Estimate }) {
		figure.Caption += " Whiskers span each estimate's range."
	} else if slices.ContainsFunc(points, func(p Point) bool { return p.Low < p.High }) {
		figure.Caption += " Whiskers span the seeds."
	}
	figure.Chart = c
	return []Figure{figure}
}

// groupByCurve orders curves by merit, references first, and each curve by X.
func groupByCurve(points []Point) (groups [][]Point) {
	index := map[string]int{}
	for _, p := range points {
		if _, seen := index[p.Curve]; !seen {
			index[p.Curve], groups = len(groups), append(groups, nil)
		}
		groups[index[p.Curve]] = append(groups[index[p.Curve]], p)
	}
	merit := func(group []Point) (mean float64) {
		for _, p := range group {
			if p.Reference {
				return -1
			}
			mean += p.Mean / float64(len(group))
		}
		return mean
	}
	for _, group := range groups {
		slices.SortStableFunc(group, func(a, b Point) int { return cmp.Compare(a.X, b.X) })
	}
	slices.SortStableFunc(groups, func(a, b []Point) int { return cmp.Compare(merit(a), merit(b)) })
	return groups
}
