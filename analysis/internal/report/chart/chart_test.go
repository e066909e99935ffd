package chart

import (
	"encoding/xml"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestFormat(t *testing.T) {
	for _, c := range []struct {
		unit  Unit
		value float64
		want  string
	}{
		{Ratio, 0.41049, "41.05%"}, {Ratio, 0.000012, "0.0012%"}, {Ratio, math.NaN(), NoValue},
		{Number, 1234567, "1,234,567"}, {Number, 1.07, "1.07"},
		{Bytes, 96, "96 B"}, {Bytes, 1016, "1016 B"}, {Bytes, 13800, "13.5 KiB"}, {Bytes, 64 << 30, "64 GiB"},
		{Seconds, 0, "0 s"}, {Seconds, 0.25, "250 ms"}, {Seconds, 90, "1 min 30 s"}, {Seconds, 7199, "2 h"}, {Seconds, 7 * 86400, "7 d"},
		{Nanos, 41234, "41.2 µs"},
	} {
		if got := strings.ReplaceAll(c.unit.Format(c.value), "\u00a0", " "); got != c.want {
			t.Errorf("%v is written %q, want %q", c.value, got, c.want)
		}
	}
}

func TestTimeTicksFallOnTheClock(t *testing.T) {
	got := Axis{Unit: Seconds}.ticks(0, 7000, 5)
	if want := []float64{0, 1800, 3600, 5400}; !slices.Equal(got, want) {
		t.Errorf("ticks at %v, want %v", got, want)
	}
}

// Runs can be flat, empty, one interval long or full of gaps.
func TestAnyDataDraws(t *testing.T) {
	value := rapid.SampledFrom([]float64{math.NaN(), 0, 1e-7, 0.3, 1, 5, 4096, 3e12})
	rapid.Check(t, func(t *rapid.T) {
		c := &Chart{Style: Style(rapid.IntRange(0, int(Bars)).Draw(t, "style")), X: Axis{Label: "<x>"}}
		c.Y = Axis{Unit: Unit(rapid.IntRange(0, int(Nanos)).Draw(t, "unit"))}
		if !c.stacked() {
			c.Y.Log, c.Y.Tight = rapid.Bool().Draw(t, "log"), rapid.Bool().Draw(t, "tight")
		}
		c.At = []float64{1, 2, 3, 4}[:rapid.IntRange(1, 4).Draw(t, "points")]
		c.Edges = []float64{0.5, 1.5, 2.5, 3.5, 4.5}[:len(c.At)+1]
		for range rapid.IntRange(1, 3).Draw(t, "series") {
			c.Series = append(c.Series, Series{Values: rapid.SliceOfN(value, len(c.At), len(c.At)).Draw(t, "values")})
		}
		if c.Empty() {
			return
		}
		picture, err := c.Draw(330, 240)
		if err != nil {
			t.Fatal(err)
		}
		if err := xml.Unmarshal([]byte(picture.SVG), new(struct{})); err != nil {
			t.Fatal(err)
		}
		if strings.Contains(picture.SVG, "NaN") || strings.Contains(picture.SVG, "Inf") || strings.Count(picture.SVG, "<text") < 3 {
			t.Fatalf("a broken or unlabelled picture:\n%s", picture.SVG)
		}
		if !slices.IsSorted(picture.At) || picture.At[0] < 0 || slices.Max(picture.At) > 1000 {
			t.Fatalf("points at %v", picture.At)
		}
	})
}
