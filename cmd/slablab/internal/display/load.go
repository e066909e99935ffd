package display

import (
	"fmt"
	"math"
	"strings"

	"github.com/slablab/slablab/analysis"
)

// plotColumns is the length of the bar for the highest p99.
const plotColumns = 16

// load plots each setting's latency against the load, with a line at its knee.
func (s Screen) load(load *analysis.Load) {
	t := table{align: "lrrrrrlrrrrrl"}
	t.add("setting", "speed", "requests/s", "misses", "p50", "p99", "(log scale)", "waiting", "service", "flash", "pauses", "network", "")
	bar := logBars(load.Curves)
	for i, curve := range load.Curves {
		if i > 0 {
			t.add()
		}
		for _, p := range curve.Points {
			if k := curve.Knee; k.Speed > 0 && p.Speed == k.AboveSpeed {
				t.add("", fmt.Sprintf("%.3g", k.Speed), rate(k.RequestsPerSecond), "", "", latency(k.P99Nanos), "← the knee")
			}
			l := p.Latency
			row := []string{Plain(curve.Label), fmt.Sprintf("%g", p.Speed), rate(p.RequestsPerSecond), percent(p.MissRatio), latency(l.P50Nanos), latency(l.P99Nanos), bar(l.P99Nanos)}
			if row = append(row, tailCells(l.Tail)...); l.Overloaded {
				row = append(row, "overloaded")
			}
			t.add(row...)
		}
	}
	fmt.Fprintf(s.Out, "\nLatency against load (%s), and where the slowest 1%% of requests spend their time\n", load.Model.Label())
	t.print(s.Out, "  ")
	fmt.Fprint(s.Out, "  ")
	prose(s.Out, "  ", "The knee is the load from which p99 stays at three times its lowest value or more. "+load.Model.Caution())
	for _, curve := range load.Curves {
		if !strings.HasPrefix(load.Sentence, curve.Knee.Sentence) {
			s.paragraph(curve.Knee.Sentence)
		}
	}
}

func rate(perSecond float64) string { return count(int64(math.Round(perSecond))) }

func tailCells(tail *analysis.Tail) (cells []string) {
	if tail == nil {
		tail = &analysis.Tail{}
	}
	for _, part := range tail.Parts() {
		if cells = append(cells, ""); part.Nanos > 0 {
			cells[len(cells)-1] = latency(part.Nanos)
		}
	}
	return cells
}

// logBars draws p99 on a scale that spans at least a factor of ten, so that a level curve looks level.
func logBars(curves []analysis.LoadCurve) func(nanos int64) string {
	low, high := math.Inf(1), 0.0
	for _, curve := range curves {
		for _, p := range curve.Points {
			low, high = min(low, float64(max(p.Latency.P99Nanos, 1))), max(high, float64(p.Latency.P99Nanos))
		}
	}
	return func(nanos int64) string {
		share := math.Log(float64(max(nanos, 1))/low) / math.Log(max(high/low, 10))
		return strings.Repeat("█", 1+int(math.Round(share*(plotColumns-1))))
	}
}
