package view

import (
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/slablab/slablab/analysis/internal/report/chart"
)

// causes puts the losses that settings can prevent first, and in warm colours.
var causes = []struct {
	key, name string
	color     chart.Color
	// byClient departures are what a client asked for, so their age says nothing of the cache.
	byClient bool
}{
	{"evicted", "Evicted", chart.Vermilion, false},
	{"page_move", "Lost with a moved page", chart.Ink, false},
	{"failed_store", "Removed by a failed store", chart.Purple, false},
	{"expired", "Expired", chart.Sky, false},
	{"flushed", "Flushed", chart.Green, true},
	{"deleted", "Deleted", chart.Blue, true},
	{"replaced", "Replaced", chart.Grey, true},
}

func (r Runs) evictions() Section {
	table := r.table("By cause", "Cause", "Items", "Never read", "Median age", "Oldest")
	for _, run := range r.all {
		for _, cause := range causes {
			if left := run.departures[cause.key]; left != nil && left.items > 0 {
				table.add(run, cause.name, Count(left.items), Percent(left.unfetched, left.items),
					chart.Seconds.Format(left.ages.quantile(0.5)), chart.Seconds.Format(left.ages.quantile(1)))
			}
		}
	}
	var onFlash string
	if slices.ContainsFunc(r.all, func(run *Run) bool { return run.Summary.FlashLimitBytes > 0 }) {
		onFlash = " Items that went with a flash page are not here."
	}
	return Section{
		Nav: "Evictions", Title: "Why items left, and how old they were",
		Lead: "Every item that left has one cause. Its age is the time since it was last used. " +
			"Evicting old items is a cache doing its job; evicting young ones costs hits." + onFlash,
		Figures: append(r.each(r.causeFigure), r.each(ageFigure)...),
		Tables:  []Table{table},
	}
}

func (r Runs) causeFigure(run *Run) Figure {
	c := r.clock.chart(chart.Bars, chart.Axis{Label: "Items a second"}, run.warmupEnd)
	for _, cause := range causes {
		if left := run.departures[cause.key]; left != nil {
			c.Series = append(c.Series, chart.Series{Name: cause.name, Color: cause.color, Values: run.perSecond(left.byStep)})
		}
	}
	return Figure{Title: "Departures by cause", Chart: c, Half: true, Instead: "No item left the cache."}
}

// ageFigure has a bar for each doubling of age. Bar 0 is under a second.
func ageFigure(run *Run) Figure {
	c := &chart.Chart{
		X: chart.Axis{Label: "Age on leaving (log scale)", Unit: chart.Seconds, Log: true},
		Y: chart.Axis{Label: "Items", Whole: true}, Style: chart.Bars, Edges: []float64{0.5},
	}
	bars := 5
	for _, cause := range causes {
		left := run.departures[cause.key]
		if left == nil || left.items == 0 || cause.byClient {
			continue
		}
		values := make([]float64, 65)
		for age, count := range left.ages {
			bar := bits.Len64(uint64(max(age, 0)))
			values[bar] += float64(count)
			bars = max(bars, min(bar+2, len(values)))
		}
		c.Series = append(c.Series, chart.Series{Name: cause.name, Color: cause.color, Values: values})
	}
	for i := range c.Series {
		c.Series[i].Values = c.Series[i].Values[:bars]
	}
	for bar := range bars {
		low, high := c.Edges[bar], 2*c.Edges[bar]
		c.At, c.Edges = append(c.At, low*math.Sqrt2), append(c.Edges, high)
		c.Captions = append(c.Captions, fmt.Sprintf("%s to %s", chart.Seconds.Format(math.Floor(low)), chart.Seconds.Format(high)))
	}
	return Figure{Title: "Departures by age", Chart: c, Half: true, Instead: "No item was evicted or expired."}
}
