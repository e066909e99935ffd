package main

import (
	"reflect"
	"strings"
	"testing"

	"gonum.org/v1/plot/plotter"
)

func TestCasesAreReadFromTheTable(t *testing.T) {
	cases, err := read(strings.NewReader("| Workload | memcached | Flags | Real miss % | Spread: real (runs), seeds | Error, points | Items |\n" +
		"| shift | 1.6.45 | `-m 64 -f 2` | 44.34 | 0.02 (2), 0.08 | +0.04 | -0.1% | 0.4% |\n" +
		"| shift | 1.6.18 | `-m 64 -o slab_automove=0` | 51.94 | 0.00 (2) | -0.19 | +2.0% | 0.0% |\n"))
	want := map[string]plotter.XYs{"1.6.45": {{X: 0.04, Y: -0.1}}, "automove off": {{X: -0.19, Y: 2}}}
	if err != nil || !reflect.DeepEqual(cases, want) {
		t.Errorf("got %v, %v", cases, err)
	}
	if _, err := read(strings.NewReader("no table")); err == nil {
		t.Error("text without a table was plotted")
	}
}
