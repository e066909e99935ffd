package display

import (
	"cmp"
	"fmt"
	"slices"

	"al.essio.dev/pkg/shellescape"

	"github.com/slablab/slablab/sim"
)

// Profile prints a latency profile that was saved at path.
func (s Screen) Profile(p *sim.Profile, path string) {
	prose(s.Out, "", Plain(p.Description))
	fmt.Fprintln(s.Out)
	t := table{align: "lr"}
	row := func(name string, nanos int64) { t.add(name, fmt.Sprintf("%.2f µs", float64(nanos)/1e3)) }
	distribution := func(name string, points []sim.JitterPoint) {
		for _, point := range points {
			if point.Quantile == 0.5 || point.Quantile == 0.99 {
				row(fmt.Sprintf("%s at p%.0f", name, 100*point.Quantile), point.Nanos)
			}
		}
	}
	if len(p.Wakes) == 0 {
		row("waking an idle worker", p.WakeNanos)
	} else {
		distribution("waking an idle worker", p.Wakes[len(p.Wakes)/2].Delay)
	}
	row("a turn on a connection", p.TurnNanos)
	row("a key read", p.ReadNanos)
	if p.PipelinedReadNanos > 0 {
		row("more for a pipelined get", p.PipelinedReadNanos)
	}
	row("a write", p.WriteNanos)
	row("1,000 bytes of value", p.BytePicos)
	row("network and client", p.NetworkNanos)
	distribution("jitter", p.Jitter)
	if p.Pauses != nil {
		row("work between pauses", p.Pauses.EveryNanos)
		distribution("a pause", p.Pauses.Length)
	}
	if len(p.Spells) > 0 {
		byTime := func(a, b sim.Spell) int { return cmp.Compare(a.TimePermille, b.TimePermille) }
		row("a turn in the fastest spell", p.TurnNanos*slices.MinFunc(p.Spells, byTime).TimePermille/1000)
		row("a turn in the slowest spell", p.TurnNanos*slices.MaxFunc(p.Spells, byTime).TimePermille/1000)
	}
	if len(p.Cold) > 0 && len(p.Wakes) == 0 { // wakes include a lull's cost
		last := p.Cold[len(p.Cold)-1]
		row("after a lull of "+latency(last.IdleNanos), last.Nanos)
	}
	t.print(s.Out, "  ")
	s.paragraph("Saved. To use it:")
	s.command("slablab replay TRACE --latency-profile " + Plain(shellescape.Quote(path)))
}
