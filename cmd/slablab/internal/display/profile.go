package display

import (
	"fmt"

	"al.essio.dev/pkg/shellescape"

	"github.com/slablab/slablab/sim"
)

// Profile prints a latency profile that was saved at path.
func (s Screen) Profile(p *sim.Profile, path string) {
	prose(s.Out, "", Plain(p.Description))
	fmt.Fprintln(s.Out)
	t := table{align: "lr"}
	row := func(name string, nanos int64) { t.add(name, fmt.Sprintf("%.2f µs", float64(nanos)/1e3)) }
	row("waking an idle worker", p.WakeNanos)
	row("a turn on a connection", p.TurnNanos)
	row("a key read", p.ReadNanos)
	row("a write", p.WriteNanos)
	row("1,000 bytes of value", p.BytePicos)
	row("network and client", p.NetworkNanos)
	for _, point := range p.Jitter {
		if point.Quantile == 0.5 || point.Quantile == 0.99 {
			row(fmt.Sprintf("jitter at p%.0f", 100*point.Quantile), point.Nanos)
		}
	}
	if len(p.Cold) > 0 {
		last := p.Cold[len(p.Cold)-1]
		row("after a lull of "+latency(last.IdleNanos), last.Nanos)
	}
	t.print(s.Out, "  ")
	s.paragraph("Saved. To use it:")
	s.command("slablab replay TRACE --latency-profile " + Plain(shellescape.Quote(path)))
}
