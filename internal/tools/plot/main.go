// Plot draws docs/fidelity.svg from the table that `make fidelity` prints.
package main

import (
	"errors"
	"image/color"
	"io"
	"log"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A row gives the release, the flags, and the errors of the miss ratio and of the items.
var row = regexp.MustCompile("(?m)^\\| \\S+ \\| (\\S+) \\| `(.*)` \\|[^|]+\\|[^|]+\\| ([-+][0-9.]+) \\| ([-+][0-9.]+)% \\|")

var series = []struct {
	name  string
	color color.RGBA
	shape draw.GlyphDrawer
}{
	{"1.6.18", color.RGBA{0x00, 0x72, 0xb2, 0xff}, draw.RingGlyph{}},
	{"1.6.45", color.RGBA{0xd5, 0x5e, 0x00, 0xff}, draw.TriangleGlyph{}},
	{"automove off", color.RGBA{A: 0xff}, draw.PlusGlyph{}},
}

func main() {
	log.SetFlags(0)
	if err := run(os.Stdin, os.Stdout); err != nil {
		log.Fatal("plot: ", err)
	}
}

func run(in io.Reader, out io.Writer) error {
	cases, err := read(in)
	if err != nil {
		return err
	}
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = "Error in the miss ratio, points", "Error in items, %"
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = -1, 1, -10, 30 // cases beyond these widen the axes
	p.X.Tick.Marker, p.Y.Tick.Marker = every(0.5), every(10)
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs, p.Legend.YOffs = true, true, 4.2*vg.Inch, -6
	p.Add(plotter.NewGrid())
	for _, s := range series {
		points, err := plotter.NewScatter(cases[s.name])
		if err != nil {
			return err
		}
		points.GlyphStyle = draw.GlyphStyle{Color: s.color, Shape: s.shape, Radius: 3.5}
		p.Add(points)
		p.Legend.Add(s.name, points)
	}
	svg, err := p.WriterTo(6.5*vg.Inch, 3.2*vg.Inch, "svg")
	if err == nil {
		_, err = svg.WriteTo(out)
	}
	return err
}

func every(step float64) plot.TickerFunc {
	return func(low, high float64) (ticks []plot.Tick) {
		for at := math.Ceil(low/step) * step; at <= high; at += step {
			ticks = append(ticks, plot.Tick{Value: at, Label: strconv.FormatFloat(at, 'g', -1, 64)})
		}
		return ticks
	}
}

// read returns the cases by the name of their series.
func read(in io.Reader) (map[string]plotter.XYs, error) {
	text, err := io.ReadAll(in)
	cases := map[string]plotter.XYs{}
	for _, cells := range row.FindAllStringSubmatch(string(text), -1) {
		name := cells[1]
		if strings.Contains(cells[2], "slab_automove=0") {
			name = "automove off"
		}
		miss, missErr := strconv.ParseFloat(cells[3], 64)
		items, itemsErr := strconv.ParseFloat(cells[4], 64)
		cases[name], err = append(cases[name], plotter.XY{X: miss, Y: items}), errors.Join(err, missErr, itemsErr)
	}
	if err == nil && len(cases) == 0 {
		err = errors.New("standard input holds no table of make fidelity's")
	}
	return cases, err
}
