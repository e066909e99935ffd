package report

import (
	"fmt"
	"math"
	"slices"

	"github.com/slablab/slablab/analysis/internal/report/chart"
	"github.com/slablab/slablab/analysis/internal/tables"
)

// memoryParts add up to the cache. Cool colours hold items and warm ones are waste.
var memoryParts = []struct {
	name, meaning string
	color         chart.Color
	bytes         func(tables.Totals) int64
}{
	{"Values", "what clients stored", chart.Blue, func(t tables.Totals) int64 { return t.ValueBytes }},
	{"Keys", "the items' names", chart.Sky, func(t tables.Totals) int64 { return t.KeyBytes }},
	{"Headers", "memcached's record of each item", chart.Green, func(t tables.Totals) int64 { return t.HeaderBytes }},
	{"Chunk slack", "lost by rounding items up to a chunk", chart.Orange, func(t tables.Totals) int64 { return t.SlackBytes }},
	{"Page tails", "ends of pages, too short for a chunk", chart.Vermilion, func(t tables.Totals) int64 { return t.PageTailBytes }},
	{"Free chunks", "empty, but kept for one size of item", chart.Purple, func(t tables.Totals) int64 { return t.FreeChunkBytes }},
	{"Unassigned", "in the pool, or never needed", chart.Grey, func(t tables.Totals) int64 { return t.PoolBytes + t.UnallocatedBytes }},
}

func memoryBytes(t tables.Totals) (total int64) {
	for _, part := range memoryParts {
		total += part.bytes(t)
	}
	return total
}

func (r Runs) memory() Section {
	shares := &Shares{}
	for _, run := range r.all {
		end := run.Summary.Totals
		total, wasted := memoryBytes(end), end.SlackBytes+end.PageTailBytes+end.FreeChunkBytes
		bar := ShareBar{Name: "At the end of the run", Total: fmt.Sprintf("%s of %s wasted", Size(wasted), Size(total))}
		if len(r.all) > 1 {
			bar.Name = run.Name
		}
		for _, part := range memoryParts {
			bytes := part.bytes(end)
			bar.Parts = append(bar.Parts, Share{
				Name: part.name, Meaning: part.meaning, Color: part.color,
				Value: Size(bytes) + " · " + Percent(bytes, total), Percent: 100 * float64(bytes) / float64(max(total, 1)),
			})
		}
		shares.Bars = append(shares.Bars, bar)
	}
	shares.Key = slices.Clone(shares.Bars[0].Parts)
	section := Section{
		Nav: "Memory", Title: "Where the memory went", Shares: shares,
		Lead: "Only values, keys and headers count in memcached's “bytes”. Chunk slack, page tails and free chunks are waste, " +
			"which is how a cache comes to evict while it seems to have room.",
	}
	if len(r.all) == 1 {
		section.Figures = r.each(r.memoryOverTime)
		return section
	}
	table := Table{Title: "In figures", Head: []string{"Run"}, TextColumns: 1}
	for i, part := range memoryParts {
		table.Head, shares.Key[i].Value = append(table.Head, part.name), ""
	}
	for _, run := range r.all {
		var cells []string
		for _, part := range memoryParts {
			cells = append(cells, Size(part.bytes(run.Summary.Totals)))
		}
		table.add(run, cells...)
	}
	section.Tables = []Table{table}
	return section
}

func (r Runs) memoryOverTime(run *Run) Figure {
	c := r.clock.chart(chart.Bars, chart.Axis{Label: "Memory", Unit: chart.Bytes}, run.warmupEnd)
	for _, part := range memoryParts {
		values := run.values(func(_ int, s step) float64 { return float64(part.bytes(s.Totals)) })
		c.Series = append(c.Series, chart.Series{Name: part.name, Color: part.color, Values: values})
	}
	return Figure{Title: "Memory over time", Chart: c, Instead: "The run ended before its first interval."}
}

func (r Runs) sizes() Section {
	return Section{
		Nav: "Item sizes", Title: "Item sizes and slab classes",
		Lead: "Each item takes a whole chunk of the first class to its right, and the distance to that line is slack. " +
			"A peak just after a line wastes the most; a peak just before one wastes nothing.",
		Figures: r.each(sizeFigure),
	}
}

const (
	// maxSizeBars keeps the bars of the size histogram wide enough to see.
	maxSizeBars = 220
	// rareSizes is the share of stores at each end that may be left off the chart,
	// lest a few odd items squeeze all the others together.
	rareSizes = 0.0001
)

func sizeFigure(run *Run) Figure {
	c := &chart.Chart{
		X: chart.Axis{Label: "Item size: header, key and value (log scale)", Unit: chart.Bytes, Log: true},
		Y: chart.Axis{Label: "Share of stores", Unit: chart.Ratio}, Style: chart.Bars, BoundaryName: "a class's chunk size",
	}
	figure := Figure{Title: "Sizes of stored items", Chart: c, Instead: "Nothing was stored."}
	sizes := histogram{}
	for _, row := range run.sizes {
		sizes[max(row.MaxBytes, 1)] += row.Stores
	}
	total := float64(sizes.count())
	if total == 0 {
		return figure
	}
	c.Edges = sizeEdges(run, sizes.quantile(rareSizes), sizes.quantile(1-rareSizes))
	stores, chunks := make([]float64, len(c.Edges)-1), make([]float64, len(c.Edges)-1)
	for i := range stores {
		low, high := c.Edges[i], c.Edges[i+1]
		var count float64
		for _, row := range run.sizes {
			// A bucket is taken to be evenly filled.
			least, most := float64(row.MinBytes-1), float64(row.MaxBytes)
			count += float64(row.Stores) * max(min(high, most)-max(low, least), 0) / (most - least)
		}
		stores[i], chunks[i] = count/total, math.NaN()
		if class, _ := slices.BinarySearch(run.ChunkSizes, int(high)); class < len(run.ChunkSizes) {
			chunks[i] = float64(run.ChunkSizes[class])
		}
		c.At = append(c.At, math.Sqrt(low*high))
		c.Captions = append(c.Captions, fmt.Sprintf("%s to %s B", Count(int64(low)+1), Count(int64(high))))
	}
	c.Series = []chart.Series{
		{Name: "Share of stores", Color: chart.Blue, Values: stores},
		{Name: "Chunk size", Values: chunks, HoverOnly: true, Unit: chart.Bytes},
	}
	for _, size := range run.ChunkSizes {
		c.Boundaries = append(c.Boundaries, float64(size))
	}
	return figure
}

// sizeEdges gives whole-byte edges for bars of about equal width on a log
// scale. The edge nearest to each chunk size is moved onto it, so that no bar
// shows items on the wrong side of a class's line.
func sizeEdges(run *Run, least, most float64) (edges []float64) {
	const margin, stepBytes = 1.4, 8 // chunk sizes are multiples of 8
	low, high := max(least/margin, stepBytes), most*margin
	ratio := math.Pow(high/low, 1.0/maxSizeBars)
	for edge := math.Floor(low/stepBytes) * stepBytes; ; {
		edges = append(edges, edge)
		if edge >= high && len(edges) > 1 {
			return edges
		}
		next := max(math.Round(edge*ratio/stepBytes)*stepBytes, edge+stepBytes)
		if class, _ := slices.BinarySearch(run.ChunkSizes, int(edge)+1); class < len(run.ChunkSizes) {
			if chunk := float64(run.ChunkSizes[class]); chunk < next+(next-edge)/2 {
				next = chunk
			}
		}
		edge = next
	}
}
