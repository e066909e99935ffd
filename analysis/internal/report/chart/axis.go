package chart

import (
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
)

// Axis describes one axis. Its range follows from the data.
type Axis struct {
	Label string
	Unit  Unit
	// Log axes leave out values of 0.
	Log bool
	// Tight lets a Y axis start above zero, to show small differences.
	Tight bool
	// Whole keeps ticks on whole numbers.
	Whole bool
	// Ticks, if set, are the values to label, as far as there is room.
	Ticks []float64
}

const (
	textSize       = 12
	textColor      = Color(0x5b6572)
	ruleColor      = Color(0x9aa2ad)
	xTickSpacing   = 66
	yTickSpacing   = 34
	labelSpacing   = 46 // between chosen ticks, whose labels are short
	pointsMargin   = 0.04
	tightMargin    = 0.08
	flatHalfHeight = 0.01
)

var textFont = font.Font{Typeface: "Liberation", Variant: "Sans", Size: textSize}

func (a Axis) shows(value float64) bool {
	return !math.IsNaN(value) && !math.IsInf(value, 0) && (!a.Log || value > 0)
}

// span gives the least and greatest values that the axis can show.
func (a Axis) span(lists ...[]float64) (low, high float64) {
	low, high = math.Inf(1), math.Inf(-1)
	for _, value := range slices.Concat(lists...) {
		if a.shows(value) {
			low, high = min(low, value), max(high, value)
		}
	}
	if low > high {
		return 1, 1
	}
	return low, high
}

// widen adds a share of the range at each end, and opens a range of one value.
func (a Axis) widen(low, high, share float64) (float64, float64) {
	if a.Log {
		ratio := math.Pow(high/low, share)
		if low == high {
			ratio = 2
		}
		return low / ratio, high * ratio
	}
	margin := (high - low) * share
	if low == high {
		margin = max(math.Abs(low)*flatHalfHeight, 1e-4)
	}
	if low >= 0 {
		return max(low-margin, 0), high + margin
	}
	return low - margin, high + margin
}

func (c *Chart) xRange() (low, high float64) {
	low, high = c.X.span(c.At, c.Edges)
	if c.Style == Points || low == high {
		return c.X.widen(low, high, pointsMargin)
	}
	// A run that ends just short of a round time should still have that tick.
	if step := c.X.step((high - low) / 20); !c.X.Log && math.Ceil(high/step)*step < high*1.002 {
		high = math.Ceil(high/step) * step
	}
	return low, high
}

// heights lists every value that the Y axis must reach.
func (c *Chart) heights() (lists [][]float64) {
	if c.stacked() {
		lists = c.tops()
	}
	for _, s := range c.Drawn() {
		lists = append(lists, s.Values, s.Low, s.High)
	}
	for _, level := range c.Levels {
		lists = append(lists, []float64{level.Value})
	}
	return lists
}

// yRange is for an axis on which about count ticks fit.
func (c *Chart) yRange(count int) (low, high float64) {
	lists := c.heights()
	for _, peer := range c.peers {
		lists = append(lists, peer.heights()...)
	}
	low, high = c.Y.span(lists...)
	switch {
	case c.Y.Log:
		rungs := c.Y.Unit.ladder()
		fine := rungs[len(rungs)-1]
		below, _ := slices.BinarySearch(fine, low)
		above, _ := slices.BinarySearch(fine, high*1.01)
		return min(fine[max(below-1, 0)], low), max(fine[min(above, len(fine)-1)], high)
	case c.Y.Tight:
		return c.Y.widen(low, high, tightMargin)
	case high <= 0:
		high = 1
	}
	step := c.Y.step(high / float64(count))
	return 0, math.Ceil(high/step-1e-9) * step
}

func (a Axis) step(least float64) float64 {
	if a.Whole {
		least = max(least, 1)
	}
	return a.Unit.step(least)
}

// ticks chooses at most about count values between low and high.
func (a Axis) ticks(low, high float64, count int) (values []float64) {
	if a.Log {
		for _, rung := range a.Unit.ladder() {
			inside := slices.DeleteFunc(rung, func(value float64) bool { return value < low || value > high })
			if len(inside) <= count+1 || len(values) < 2 {
				values = inside
			}
		}
		return values
	}
	step := a.step((high - low) / float64(count))
	for i := math.Ceil(low/step - 1e-9); i*step <= high+step*1e-9; i++ {
		values = append(values, min(max(i*step, low), high))
	}
	return values
}

// apply sets up a gonum axis that is length points long.
func (a Axis) apply(axis *plot.Axis, low, high float64, length vg.Length, count int) {
	axis.Min, axis.Max, axis.Padding = low, high, 0
	if a.Log {
		axis.Scale = plot.LogScale{}
	}
	axis.Label.Text, axis.Label.Padding = a.Label, 8
	axis.Label.TextStyle.Font, axis.Label.TextStyle.Color = textFont, textColor
	axis.Tick.Label.Font, axis.Tick.Label.Color = textFont, textColor
	axis.Color, axis.Width = ruleColor, 1
	axis.Tick.Color, axis.Tick.Width, axis.Tick.Length = ruleColor, 1, 5

	values, step := a.Ticks, 0.0
	if values == nil {
		if values = a.ticks(low, high, count); !a.Log && len(values) > 1 {
			step = values[1] - values[0]
		}
	}
	var ticks plot.ConstantTicks
	for _, value := range values {
		if a.Ticks != nil && len(ticks) > 0 && vg.Length(axis.Norm(value)-axis.Norm(ticks[len(ticks)-1].Value))*length < labelSpacing {
			continue
		}
		ticks = append(ticks, plot.Tick{Value: value, Label: a.Unit.tick(value, step)})
	}
	axis.Tick.Marker = ticks
}
