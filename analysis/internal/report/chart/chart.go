// Package chart draws the report's charts as inline SVG with gonum/plot, and
// gives the page's script what it needs to show values under the pointer.
package chart

import (
	"fmt"
	"image/color"
	"math"
)

// Chart is a set of series over one shared X axis. It is plain data: Draw does
// the work. A value of NaN is a gap.
type Chart struct {
	X, Y Axis
	// At holds the X value of each point, ascending.
	At []float64
	// Edges bounds the points of Bars: point i spans Edges[i] to Edges[i+1].
	Edges []float64
	// Captions, if set, head the hover box of each point in place of its X value.
	Captions []string
	Style    Style
	Series   []Series
	// Unkeyed charts have one series, which their title explains, and no legend for it.
	Unkeyed bool

	// Levels are horizontal reference lines and Boundaries faint vertical ones.
	Levels     []Level
	Boundaries []float64
	// Rings single out places in the chart, which RingName explains in the legend.
	Rings    []Ring
	RingName string
	// Events are moments, marked along the top edge.
	Events []float64
	// BoundaryName and EventName explain those marks in the legend.
	BoundaryName, EventName string
	// WarmupUntil shades the chart from its start to this X value.
	WarmupUntil float64

	peers []*Chart
}

// ShareScale makes the charts' Y axes equal, so that they compare at a glance.
func ShareScale(charts ...*Chart) {
	for _, c := range charts {
		c.peers = charts
	}
}

// Style is how a chart's series are drawn.
type Style int

// The styles. Bars are stacked, the first series lowest.
const (
	Lines Style = iota
	// Points are lines with a marker at each value and a whisker for its spread.
	Points
	Bars
)

// Series is one named quantity, with a value for each point of its chart.
type Series struct {
	Name   string
	Color  Color
	Values []float64
	// Low and High, if set, give the spread of each value.
	Low, High []float64
	// HoverOnly series are listed under the pointer in their own Unit, and not drawn.
	HoverOnly bool
	Unit      Unit
}

// Level is a named value to compare the series with.
type Level struct {
	Name  string
	Value float64
}

// Ring is a place on a series, which need not be one of its points.
type Ring struct {
	X, Y  float64
	Color Color
}

// Color is 0xRRGGBB.
type Color uint32

// Okabe and Ito's palette, which stays distinct under the common kinds of
// colour blindness, and two neutrals.
const (
	Blue      Color = 0x0072b2
	Orange    Color = 0xe69f00
	Green     Color = 0x009e73
	Purple    Color = 0xcc79a7
	Sky       Color = 0x56b4e9
	Vermilion Color = 0xd55e00
	Yellow    Color = 0xf0e442
	Ink       Color = 0x2b3440
	Grey      Color = 0xb4bac2
	Mist      Color = 0xe3e6ea
)

// Palette is the order in which series take their colours.
var Palette = []Color{Blue, Orange, Green, Purple, Sky, Vermilion, Ink, Yellow}

// Hex gives the colour as CSS writes it.
func (c Color) Hex() string { return fmt.Sprintf("#%06x", uint32(c)) }

// RGBA implements [color.Color].
func (c Color) RGBA() (r, g, b, a uint32) { return c.faded(0xff).RGBA() }

func (c Color) faded(alpha uint8) color.Color {
	return color.NRGBA{R: uint8(c >> 16), G: uint8(c >> 8), B: uint8(c), A: alpha}
}

// Drawn lists the series that appear in the picture and its legend.
func (c *Chart) Drawn() (drawn []Series) {
	for _, s := range c.Series {
		if !s.HoverOnly {
			drawn = append(drawn, s)
		}
	}
	return drawn
}

// Empty reports whether there is nothing to draw.
func (c *Chart) Empty() bool {
	for _, s := range c.Drawn() {
		for _, value := range s.Values {
			if c.Y.shows(value) && (value != 0 || !c.stacked()) {
				return false
			}
		}
	}
	return true
}

func (c *Chart) stacked() bool { return c.Style == Bars }

// tops gives, for each drawn series, the height of the stack up to and including it.
func (c *Chart) tops() (tops [][]float64) {
	below := make([]float64, len(c.At))
	for _, s := range c.Drawn() {
		top := make([]float64, len(c.At))
		for i, value := range s.Values {
			if top[i] = below[i]; !math.IsNaN(value) {
				top[i] += value
			}
		}
		tops, below = append(tops, top), top
	}
	return tops
}

// Hover is the text that the page shows for each point.
type Hover struct {
	Captions []string   `json:"captions"`
	Rows     []HoverRow `json:"rows"`
}

// HoverRow is one series of a Hover. An empty value is left out.
type HoverRow struct {
	Name   string   `json:"name"`
	Color  string   `json:"color"`
	Values []string `json:"values"`
}

// Hover formats every value of the chart.
func (c *Chart) Hover() Hover {
	hover := Hover{Captions: c.Captions}
	if hover.Captions == nil {
		for _, x := range c.At {
			hover.Captions = append(hover.Captions, c.X.Unit.Format(x))
		}
	}
	for _, s := range c.Series {
		row, unit := HoverRow{Name: s.Name, Color: s.Color.Hex()}, c.Y.Unit
		if s.HoverOnly {
			row.Color, unit = "", s.Unit
		}
		for i, value := range s.Values {
			text := unit.Format(value)
			if math.IsNaN(value) || value == 0 && c.stacked() {
				text = ""
			} else if s.Low != nil && s.Low[i] < s.High[i] {
				text += fmt.Sprintf(" (%s to %s)", unit.Format(s.Low[i]), unit.Format(s.High[i]))
			}
			row.Values = append(row.Values, text)
		}
		hover.Rows = append(hover.Rows, row)
	}
	return hover
}
