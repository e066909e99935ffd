package view

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/slablab/slablab/analysis/internal/report/chart"
)

// sizeColors run from small chunks to large. They are steps of the viridis
// scale, which can be read by lightness alone.
var sizeColors = []chart.Color{0x440154, 0x46327e, 0x365c8d, 0x277f8e, 0x1fa187, 0x4ac16d, 0xa0da39, 0xfde725}

// troubledClasses is how many classes the charts of single classes show.
const troubledClasses = 5

func (r Runs) pages() Section {
	section := Section{
		Nav: "Pages", Title: "Pages per class over time",
		Lead: "Classes take 1 MiB pages until the memory is gone. After that a class grows only when a page is moved to it, " +
			"so a change in item sizes can leave the pages where they are no longer needed.",
		Figures: append(r.each(r.pageFigure), r.each(r.tailAgeFigure)...),
	}
	if slices.ContainsFunc(r.all, func(run *Run) bool { return !r.failedStoreFigure(run).Chart.Empty() }) {
		section.Figures = append(section.Figures, r.each(r.failedStoreFigure)...)
	}
	return section
}

func (r *Run) classesBySize() []*classHistory {
	return slices.SortedFunc(maps.Values(r.classes), func(a, b *classHistory) int { return a.id - b.id })
}

func (c *classHistory) name() string { return fmt.Sprintf("class %d (%s)", c.id, c.chunk()) }

// chunk is exact, as diagnoses and memcached give it.
func (c *classHistory) chunk() string {
	if c.chunkBytes%1024 == 0 {
		return Size(c.chunkBytes)
	}
	return Count(c.chunkBytes) + "\u00a0B"
}

// band is a run of neighbouring classes, drawn as one.
type band struct {
	first, last *classHistory
	pages       []float64
	watched     bool
}

func (b band) name() string {
	if b.first == b.last {
		return b.first.name()
	}
	return fmt.Sprintf("classes %d–%d (to %s)", b.first.id, b.last.id, b.last.chunk())
}

// bands joins the smallest neighbours until each band has its own colour.
// Watched classes are joined last.
func (r *Run) bands() (bands []band) {
	for _, class := range r.classesBySize() {
		if slices.Max(class.pages) > 0 {
			bands = append(bands, band{class, class, slices.Clone(class.pages), slices.Contains(r.Watched, class.id)})
		}
	}
	cost := func(b band) float64 {
		if b.watched {
			return 1e12 + slices.Max(b.pages)
		}
		return slices.Max(b.pages)
	}
	for len(bands) > len(sizeColors) {
		best := 0
		for i := range len(bands) - 1 {
			if cost(bands[i])+cost(bands[i+1]) < cost(bands[best])+cost(bands[best+1]) {
				best = i
			}
		}
		for step, pages := range bands[best+1].pages {
			bands[best].pages[step] += pages
		}
		bands[best].last, bands[best].watched = bands[best+1].last, false
		bands = slices.Delete(bands, best+1, best+2)
	}
	return bands
}

func (r Runs) pageFigure(run *Run) Figure {
	c := r.clock.chart(chart.Bars, chart.Axis{Label: "Pages (1 MiB each)", Whole: true}, run.warmupEnd)
	bands := run.bands()
	for i, b := range bands {
		color := sizeColors[(2*i+1)*len(sizeColors)/(2*len(bands))]
		c.Series = append(c.Series, chart.Series{Name: b.name(), Color: color, Values: b.pages})
	}
	var moves float64
	for i, count := range run.moves {
		if moves += count; count > 0 {
			c.Events = append(c.Events, c.At[i])
		}
	}
	c.EventName = plural(int64(moves), "page move")
	c.Series = append(c.Series, chart.Series{Name: "Page moves", Values: run.moves, HoverOnly: true})
	return Figure{Title: "Pages held", Chart: c, Instead: "No class took a page."}
}

// troubled lists the watched classes, then those that lose the most.
func (r *Run) troubled() []*classHistory {
	classes := r.classesBySize()
	score := func(c *classHistory) float64 {
		losses := float64(c.evictions+c.failedStores) + slices.Max(c.pages)/1e6
		if slices.Contains(r.Watched, c.id) {
			return 1e15 + losses
		}
		return losses
	}
	slices.SortStableFunc(classes, func(a, b *classHistory) int { return cmp.Compare(score(b), score(a)) })
	classes = classes[:min(len(classes), troubledClasses)]
	slices.SortFunc(classes, func(a, b *classHistory) int { return a.id - b.id })
	return classes
}

func (r Runs) tailAgeFigure(run *Run) Figure {
	c := r.clock.chart(chart.Lines, chart.Axis{Label: "Age of the next to go", Unit: chart.Seconds, Whole: true}, run.warmupEnd)
	for i, class := range run.troubled() {
		c.Series = append(c.Series, chart.Series{Name: class.name(), Color: chart.Palette[i], Values: class.tailAge})
	}
	return Figure{
		Title: "How long unused items last", Chart: c, Instead: "The cache held no item.",
		Caption: "The classes that evict most. One far below the others is short of pages.",
	}
}

func (r Runs) failedStoreFigure(run *Run) Figure {
	c := r.clock.chart(chart.Bars, chart.Axis{Label: "Failed stores a second"}, run.warmupEnd)
	others, named := r.clock.series(0), run.troubled()
	for _, class := range run.classesBySize() {
		if i := slices.Index(named, class); i >= 0 && class.failedStores > 0 {
			c.Series = append(c.Series, chart.Series{Name: class.name(), Color: chart.Palette[i], Values: run.perSecond(class.failed)})
			continue
		}
		for step, count := range class.failed {
			others[step] += count
		}
	}
	if slices.Max(others) > 0 {
		c.Series = append(c.Series, chart.Series{Name: "other classes", Color: chart.Grey, Values: run.perSecond(others)})
	}
	return Figure{Title: "Stores that found no memory", Chart: c, Instead: "Every store found memory."}
}
