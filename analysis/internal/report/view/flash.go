package view

import (
	"slices"

	"github.com/slablab/slablab/analysis/internal/report/chart"
)

// WearTerms defines the figures that stand beside misses wherever there is flash.
const WearTerms = "Write amplification is the bytes written over those that came from RAM; compaction is the rest. " +
	"Drive writes per day are the bytes written, scaled to a day, over the size of flash. Neither counts what the drive adds itself."

// flash is about the runs that have any.
func (r Runs) flash() []Section {
	if r.all = slices.DeleteFunc(slices.Clone(r.all), func(run *Run) bool { return run.Summary.FlashLimitBytes == 0 }); len(r.all) == 0 {
		return nil
	}
	table := r.table("In figures", "Size", "Live at the end", "Reads", "Value gone", "Written", "By compaction", "Write amplification", "Drive writes per day")
	table.Caption, table.Folded = WearTerms, false
	for _, run := range r.all {
		f := run.Summary.Flash
		table.add(run, Size(f.FlashLimitBytes), Size(f.FlashUsedBytes), Count(f.FlashReads), Count(f.FlashMisses), Size(f.FlashWrittenBytes),
			Size(f.FlashRescuedBytes), chart.Number.Format(f.WriteAmplification), chart.Number.Format(f.DriveWritesPerDay))
	}
	return []Section{{
		Nav: "Flash", Title: "What flash did",
		Lead: "An item that goes to flash leaves a header in RAM. When its flash page is evicted the header stays, " +
			"and memcached counts the next read as a hit. Its client sees a miss, and so does this page.",
		Figures: slices.Concat(r.each(r.readSources), r.each(r.flashWrites), r.each(r.flashContents)), Tables: []Table{table},
	}}
}

// layer is one part of a stack over time.
type layer struct {
	name  string
	color chart.Color
	of    func(step) int64
}

func (r Runs) readSources(run *Run) Figure {
	c := r.clock.chart(chart.Bars, chart.Axis{Label: "Share of reads", Unit: chart.Ratio}, run.warmupEnd)
	for _, l := range []layer{
		{"Hit in RAM", chart.Blue, func(s step) int64 { return s.GetHits - s.FlashReads + s.FlashMisses }},
		{"Hit on flash", chart.Sky, func(s step) int64 { return s.FlashReads - s.FlashMisses }},
		{"Gone from flash", chart.Vermilion, func(s step) int64 { return s.FlashMisses }},
		{"Other miss", chart.Grey, func(s step) int64 { return s.GetMisses - s.FlashMisses }},
	} {
		values := run.values(func(_ int, s step) float64 { return float64(max(l.of(s), 0)) / float64(s.GetHits+s.GetMisses) })
		c.Series = append(c.Series, chart.Series{Name: l.name, Color: l.color, Values: values})
	}
	return Figure{Title: "Where reads were answered", Chart: c, Instead: "There were no reads."}
}

func (r Runs) flashWrites(run *Run) Figure {
	c := r.clock.chart(chart.Bars, chart.Axis{Label: "Written a second", Unit: chart.Bytes}, run.warmupEnd)
	for _, l := range []layer{
		{"From RAM", chart.Blue, func(s step) int64 { return s.FlashWrittenBytes - s.FlashRescuedBytes }},
		{"By compaction", chart.Orange, func(s step) int64 { return s.FlashRescuedBytes }},
	} {
		values := run.perSecond(run.values(func(_ int, s step) float64 { return float64(l.of(s)) }))
		c.Series = append(c.Series, chart.Series{Name: l.name, Color: l.color, Values: values})
	}
	return Figure{Title: "Writes to flash", Chart: c, Half: true, Instead: "Nothing was written."}
}

func (r Runs) flashContents(run *Run) Figure {
	c := r.clock.chart(chart.Bars, chart.Axis{Label: "Live items", Unit: chart.Bytes}, run.warmupEnd)
	c.Unkeyed, c.Levels = true, []chart.Level{{Name: "size of flash", Value: float64(run.Summary.FlashLimitBytes)}}
	c.Series = []chart.Series{{Name: "Live items", Color: chart.Sky, Values: run.values(func(_ int, s step) float64 { return float64(s.FlashUsedBytes) })}}
	return Figure{Title: "Flash in use", Chart: c, Half: true, Instead: "Nothing was written."}
}
