package chart

import (
	"fmt"
	"image/color"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Picture is a chart drawn at one size.
type Picture struct {
	// SVG is an <svg> element that scales to its container. Text in it is escaped.
	SVG string
	// At holds each point's place, in thousandths of the picture's width.
	At []int
	// Top and Bottom bound the data, in thousandths of its height from the top.
	Top, Bottom int
}

const (
	eventStripHeight = 12
	axisWidth        = 60 // about what the Y axis takes, to judge how many ticks fit
	axisHeight       = 50
	ringRadius       = 7
)

// Draw lays the chart out for a box of that many CSS pixels.
func (c *Chart) Draw(width, height int) (Picture, error) {
	w, h := vg.Length(width), vg.Length(height)
	p := plot.New()
	p.BackgroundColor = nil
	p.Add(&plotter.Grid{Horizontal: draw.LineStyle{Color: Mist, Width: 1}})
	if err := c.addSeries(p); err != nil {
		return Picture{}, err
	}
	p.Add(layer(c.drawWarmup), layer(c.drawMarks))

	xCount, yCount := max((width-axisWidth)/xTickSpacing, 2), max((height-axisHeight)/yTickSpacing, 2)
	low, high := c.xRange()
	c.X.apply(&p.X, low, high, w-axisWidth, xCount)
	low, high = c.yRange(yCount)
	c.Y.apply(&p.Y, low, high, h-axisHeight, yCount)
	p.Y.Color, p.Y.Width, p.Y.Tick.Length = nil, 0, 0
	// gonum sets text a little high: these clear the ticks and centre it on the grid.
	p.Y.Padding, p.X.Tick.Label.YAlign, p.Y.Tick.Label.YAlign = 4, -1.25, -0.62

	canvas := vgsvg.New(w, h)
	area := draw.Crop(draw.New(canvas), 2, -4, 4, -eventStripHeight)
	// gonum would make room for this label as if a log axis were linear.
	p.X.Label.Text = " "
	p.Draw(area)
	data := p.DataCanvas(area)
	area.FillText(p.X.Label.TextStyle, vg.Point{X: data.Center().X, Y: area.Min.Y}, c.X.Label)
	var svg strings.Builder
	if _, err := canvas.WriteTo(&svg); err != nil {
		return Picture{}, err
	}
	// gonum writes a whole document of fixed size; the page needs only its content.
	content := svg.String()[strings.Index(svg.String(), "<g "):]

	picture := Picture{
		SVG: fmt.Sprintf(`<svg viewBox="0 0 %d %d" aria-hidden="true">%s`, width, height, content),
		Top: int(1000 * (h - data.Max.Y) / h), Bottom: int(1000 * (h - data.Min.Y) / h),
	}
	for _, x := range c.At {
		picture.At = append(picture.At, int(math.Round(float64(1000*data.X(p.X.Norm(x))/w))))
	}
	return picture, nil
}

// layer is a drawing function as a plot.Plotter.
type layer func(draw.Canvas, *plot.Plot)

func (l layer) Plot(canvas draw.Canvas, p *plot.Plot) { l(canvas, p) }

func (c *Chart) addSeries(p *plot.Plot) error {
	drawn := c.Drawn()
	if c.stacked() {
		// Each layer is filled down to zero, so the tallest goes first.
		for i, top := range slices.Backward(c.tops()) {
			area, err := plotter.NewLine(c.outline(top))
			if err != nil {
				return err
			}
			area.FillColor, area.Width = drawn[i].Color, 0
			p.Add(area)
		}
		return nil
	}
	for i, s := range slices.Backward(drawn) {
		for _, stretch := range c.stretches(s.Values) {
			line, dots, err := plotter.NewLinePoints(stretch)
			if err != nil {
				return err
			}
			line.Color, line.Width = s.Color, 1.75
			dots.GlyphStyle = draw.GlyphStyle{Color: s.Color, Radius: 3.5, Shape: markers[i%len(markers)]}
			if p.Add(line); c.Style == Points || len(stretch) == 1 {
				p.Add(dots)
			}
		}
		if s.Low != nil {
			p.Add(layer(func(canvas draw.Canvas, p *plot.Plot) { c.drawSpread(canvas, p, s) }))
		}
	}
	return nil
}

var markers = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}}

// outline is the upper edge of one layer of a stack.
func (c *Chart) outline(top []float64) (points plotter.XYs) {
	for i, y := range top {
		if i > 0 && top[i-1] == y {
			points[len(points)-1].X = c.Edges[i+1]
			continue
		}
		points = append(points, plotter.XY{X: c.Edges[i], Y: y}, plotter.XY{X: c.Edges[i+1], Y: y})
	}
	return points
}

// stretches splits a line at its gaps. Points join across them, since a grid
// need not hold every combination.
func (c *Chart) stretches(values []float64) (stretches []plotter.XYs) {
	broken := true
	for i, y := range values {
		if !c.Y.shows(y) {
			broken = broken || c.Style != Points
			continue
		}
		if broken {
			stretches, broken = append(stretches, nil), false
		}
		last := len(stretches) - 1
		stretches[last] = append(stretches[last], plotter.XY{X: c.At[i], Y: y})
	}
	return stretches
}

func (c *Chart) drawSpread(canvas draw.Canvas, p *plot.Plot, s Series) {
	toX, toY := p.Transforms(&canvas)
	style := draw.LineStyle{Color: s.Color, Width: 1}
	for i := range c.At {
		if s.Low[i] < s.High[i] {
			x, low, high := toX(c.At[i]), toY(s.Low[i]), toY(s.High[i])
			canvas.StrokeLine2(style, x, low, x, high)
			canvas.StrokeLine2(style, x-5, low, x+5, low)
			canvas.StrokeLine2(style, x-5, high, x+5, high)
		}
	}
}

func (c *Chart) drawWarmup(canvas draw.Canvas, p *plot.Plot) {
	if c.WarmupUntil <= max(p.X.Min, 0) {
		return
	}
	toX, _ := p.Transforms(&canvas)
	shade := vg.Rectangle{Min: canvas.Min, Max: vg.Point{X: toX(min(c.WarmupUntil, p.X.Max)), Y: canvas.Max.Y}}
	canvas.SetColor(Mist.faded(0x80))
	canvas.Fill(shade.Path())
}

func (c *Chart) drawMarks(canvas draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&canvas)
	verticals := func(values []float64, ink color.Color, bottom, top vg.Length) {
		var path vg.Path
		for _, x := range values {
			if x >= p.X.Min && x <= p.X.Max {
				path.Move(vg.Point{X: toX(x), Y: bottom})
				path.Line(vg.Point{X: toX(x), Y: top})
			}
		}
		if path != nil {
			canvas.SetLineStyle(draw.LineStyle{Color: ink, Width: 1})
			canvas.Stroke(path)
		}
	}
	verticals(c.Boundaries, Ink.faded(0x58), canvas.Min.Y, canvas.Max.Y)
	verticals(c.Events, Ink, canvas.Max.Y+3, canvas.Max.Y+eventStripHeight-2)
	for _, ring := range c.Rings {
		at := vg.Point{X: toX(ring.X), Y: toY(ring.Y)}
		canvas.StrokeLine2(draw.LineStyle{Color: ring.Color, Width: 1, Dashes: []vg.Length{2, 3}}, at.X, canvas.Min.Y, at.X, at.Y-ringRadius)
		var circle vg.Path
		circle.Move(vg.Point{X: at.X + ringRadius, Y: at.Y})
		circle.Arc(at, ringRadius, 0, 2*math.Pi)
		canvas.SetLineStyle(draw.LineStyle{Color: ring.Color, Width: 2})
		canvas.Stroke(circle)
	}
	for _, level := range c.Levels {
		y := toY(level.Value)
		canvas.StrokeLine2(draw.LineStyle{Color: Ink, Width: 1, Dashes: []vg.Length{4, 4}}, canvas.Min.X, y, canvas.Max.X, y)
	}
}
