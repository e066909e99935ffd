package view

import (
	"maps"
	"slices"

	"github.com/slablab/slablab/analysis/internal/report/chart"
	"github.com/slablab/slablab/analysis/internal/results"
)

var percentiles = []struct {
	name  string
	share float64
	color chart.Color
}{{"Median", 0.5, chart.Blue}, {"p90", 0.9, chart.Green}, {"p99", 0.99, chart.Orange}, {"p99.9", 0.999, chart.Purple}}

// tailParts are in the order of results.Tail's Parts. Warm colours grow with the load.
var tailParts = []Share{
	{Name: "Waiting", Meaning: "behind the worker's other requests", Color: chart.Vermilion},
	{Name: "Service", Meaning: "the turn that answers the request", Color: chart.Blue},
	{Name: "Flash", Meaning: "for its value, or one ahead of it", Color: chart.Orange},
	{Name: "Pauses", Meaning: "the machine stops the worker", Color: chart.Purple},
	{Name: "Network", Meaning: "the round trip and its jitter", Color: chart.Grey},
}

// NamedLatency is one bar of [Tails].
type NamedLatency struct {
	Name string
	results.Latency
}

// Tails shows where the slowest requests spent their time. It is nil if none of the latencies has a tail.
func Tails(latencies ...NamedLatency) *Shares {
	shares, used := &Shares{}, map[string]bool{}
	var model results.LatencyModel
	for _, l := range latencies {
		if l.Tail == nil {
			continue
		}
		total := l.Tail.TotalNanos()
		bar := ShareBar{Name: l.Name, Total: chart.Nanos.Format(float64(total)) + " on average", Parts: slices.Clone(tailParts)}
		for i, part := range l.Tail.Parts() {
			share := &bar.Parts[i]
			share.Value, share.Percent = chart.Nanos.Format(float64(part.Nanos))+" · "+Percent(part.Nanos, total), 100*float64(part.Nanos)/float64(max(total, 1))
			used[share.Name] = used[share.Name] || part.Nanos > 0
		}
		shares.Bars, model = append(shares.Bars, bar), results.LeastTrusted(model, l.Model)
	}
	if shares.Bars == nil {
		return nil
	}
	if shares.Key = tailParts; len(shares.Bars) == 1 {
		shares.Key = shares.Bars[0].Parts
	}
	shares.Key = slices.DeleteFunc(slices.Clone(shares.Key), func(s Share) bool { return !used[s.Name] })
	shares.Title = "Where the slowest 1% of requests spend their time (" + model.Label() + ")"
	return shares
}

// latencyHeading says what kind of times the runs have.
func (r Runs) latencyHeading() (title, lead string) {
	var model results.LatencyModel
	live := 0
	for _, run := range r.all {
		if model = results.LeastTrusted(model, run.Latency.Model); run.Live {
			live++
		}
	}
	switch live {
	case len(r.all):
		return "Latency, measured", "These times were measured inside the server. They leave out the network."
	case 0:
		return "Latency, " + model.Label(), "These times come from a cost model of the network, the queues and the server, not from a clock. " + model.Caution()
	}
	return "Latency, modelled and measured",
		"A replay's times come from a cost model and include the network. A live run's were measured inside the server, so the two do not compare. " + model.Caution()
}

func (r Runs) latency() Section {
	section := Section{Nav: "Latency"}
	section.Title, section.Lead = r.latencyHeading()
	section.Figures = r.each(func(run *Run) Figure {
		c, kind := r.clock.chart(chart.Lines, chart.Axis{Label: "Latency (log scale)", Unit: chart.Nanos, Log: true}, run.warmupEnd), run.Latency.Model.Label()
		if run.Live {
			kind = "measured"
		}
		for _, p := range percentiles {
			values := run.values(func(i int, _ step) float64 { return run.latency[i].quantile(p.share) })
			c.Series = append(c.Series, chart.Series{Name: p.name, Color: p.color, Values: values})
		}
		return Figure{Title: "Percentiles over time (" + kind + ")", Chart: c, Instead: "No request was timed."}
	})

	table := r.table("By operation", "Operation", "Requests", "Median", "p90", "p99", "p99.9", "Slowest")
	var tails []NamedLatency
	for _, run := range r.all {
		if tails = append(tails, NamedLatency{run.Name, run.Latency}); len(r.all) == 1 {
			tails[0].Name = "All operations"
		}
		for _, op := range slices.Sorted(maps.Keys(run.byOp)) {
			times := run.byOp[op]
			cells := []string{op, Count(times.count())}
			for _, p := range percentiles {
				cells = append(cells, chart.Nanos.Format(times.quantile(p.share)))
			}
			table.add(run, append(cells, chart.Nanos.Format(times.quantile(1)))...)
		}
	}
	section.Tables, section.Split = []Table{table}, Tails(tails...)
	return section
}
