package view

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/slablab/slablab/analysis/internal/report/chart"
)

const (
	// sizeBars is about as many as stay wide enough to see.
	sizeBars = 140
	// rareSizes is the share of stores at each end that may be left off the chart,
	// lest a few odd items squeeze all the others together.
	rareSizes  = 0.0001
	sizeMargin = 1.3
)

func (r Runs) sizes() Section {
	return Section{
		Nav: "Item sizes", Title: "Item sizes and slab classes",
		Lead: "Each item takes a whole chunk of the first class to its right, and the distance to that line is slack. " +
			"A peak just after a line wastes the most; a peak just before one wastes nothing.",
		Figures: r.each(sizeFigure),
	}
}

func sizeFigure(run *Run) Figure {
	c := &chart.Chart{
		X: chart.Axis{Label: "Size with header and key (log scale)", Unit: chart.Bytes, Log: true},
		Y: chart.Axis{Label: "Share of stores", Unit: chart.Ratio}, Style: chart.Bars, Unkeyed: true, BoundaryName: "a class's chunk size",
	}
	figure := Figure{Title: "Sizes of stored items", Chart: c, Instead: "Nothing was stored."}
	sizes := histogram{}
	for _, row := range run.sizes {
		sizes[max(row.MaxBytes, 2)] += row.Stores
	}
	total := float64(sizes.count())
	if total <= 0 {
		return figure
	}
	for _, size := range run.ChunkSizes {
		c.Boundaries = append(c.Boundaries, float64(size))
	}
	c.Edges = sizeEdges(c.Boundaries, math.Floor(sizes.quantile(rareSizes)/sizeMargin), math.Ceil(sizes.quantile(1-rareSizes)*sizeMargin))
	upTo := run.storesUpTo()
	stores, chunks := chart.Series{Name: "Share of stores", Color: chart.Blue}, chart.Series{Name: "Chunk size", HoverOnly: true, Unit: chart.Bytes}
	for i, high := range c.Edges[1:] {
		low, chunk := c.Edges[i], math.NaN()
		if class, _ := slices.BinarySearch(c.Boundaries, high); class < len(c.Boundaries) {
			chunk = c.Boundaries[class]
		}
		stores.Values, chunks.Values = append(stores.Values, (upTo(high)-upTo(low))/total), append(chunks.Values, chunk)
		c.At = append(c.At, math.Sqrt(low*high))
		c.Captions = append(c.Captions, fmt.Sprintf("%s to %s B", Count(int64(low)+1), Count(int64(high))))
	}
	c.Series = []chart.Series{stores, chunks}
	return figure
}

// storesUpTo returns a function that counts the stores of at most some size. It
// is exact at the ends of the histogram's buckets, and a straight line between.
// A bucket may straddle a chunk size, and with tuned classes the peaks do: there
// the classes' own counts say how many fell on each side.
func (r *Run) storesUpTo() func(bytes float64) float64 {
	known, sum := map[float64]float64{}, 0.0
	classes, inClasses := r.classesBySize(), 0.0
	for _, row := range r.sizes {
		before := sum
		sum += float64(row.Stores)
		known[float64(row.MinBytes-1)], known[float64(row.MaxBytes)] = before, sum
		for id, chunkBytes := range r.ChunkSizes[:max(len(r.ChunkSizes)-1, 0)] { // the last class takes larger items too
			if int64(chunkBytes) < row.MinBytes || int64(chunkBytes) >= row.MaxBytes {
				continue
			}
			for ; len(classes) > 0 && classes[0].id <= id+1; classes = classes[1:] {
				inClasses += float64(classes[0].stores)
			}
			known[float64(chunkBytes)] = min(max(inClasses, before), sum)
		}
	}
	sizes := slices.Sorted(maps.Keys(known))
	return func(bytes float64) float64 {
		switch i, _ := slices.BinarySearch(sizes, bytes); i {
		case 0:
			return 0
		case len(sizes):
			return sum
		default:
			below, above := sizes[i-1], sizes[i]
			return known[below] + (known[above]-known[below])*(bytes-below)/(above-below)
		}
	}
}

// sizeEdges gives whole-byte edges for bars of about equal width on a log
// scale. Every chunk size is an edge, so that no bar crosses a class's line.
func sizeEdges(chunkSizes []float64, low, high float64) []float64 {
	barWidth := max(math.Log(high/low)/sizeBars, 0.03) // the histogram is no finer
	edges := []float64{low}
	for _, end := range append(slices.Clone(chunkSizes), high) {
		start := edges[len(edges)-1]
		if end <= start || end > high {
			continue
		}
		bars := max(math.Round(math.Log(end/start)/barWidth), 1)
		for bar := range int(bars) {
			edges = append(edges, math.Round(start*math.Pow(end/start, float64(bar+1)/bars)))
		}
	}
	return slices.Compact(edges)
}
