package advise

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/slablab/slablab/analysis/internal/observe"
	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/internal/base/explanation"
	"github.com/slablab/slablab/internal/base/phrase"
)

// WindowOf returns the stretch of an observer's history that advice rests on.
func WindowOf(h *observe.History) *Window {
	f := h.Figures()
	w := &Window{
		Server: h.Server, Via: h.Via, Seconds: f.StretchSeconds, RecordedAt: f.UpdatedAt,
		GetHits: f.Reads - f.Misses, GetMisses: f.Misses, End: h.End, observed: f,
	}
	if h.Start != nil && number(h.Start.General, "uptime") < number(h.End.General, "uptime") {
		w.Start = h.Start
	}
	return w
}

// observed is nil unless the evidence is an observer's.
func (a *adviser) observed() *observe.Figures {
	if a.window == nil {
		return nil
	}
	return a.window.observed
}

// gatherShadows takes the shadows' figures in place of a replay's.
func (a *adviser) gatherShadows(f *observe.Figures) {
	r, c := &a.advice, a.counters
	r.Observation, r.Check, r.Curve = &f.Observation, f.Check, f.Curve
	if f.Trouble != "" {
		r.Diagnoses = append(r.Diagnoses, results.Diagnosis{
			Kind: "observer-blind", Warning: true, Title: "The observer cannot see the server",
			Detail: fmt.Sprintf("Its last reading was at %s. Since then: %s.", f.UpdatedAt, f.Trouble), Advice: "It keeps trying. This advice is for the time before.",
		})
	}
	if f.Check != nil && !f.Check.Agrees {
		r.RecordedMissRatio = &f.Check.ServerMissRatio
		a.withhold(capitalized(observe.Disagreement(f.Check)))
		return
	}
	if f.Reads < leastReads {
		return
	}
	a.model = &results.Summary{
		MissRatio: float64(f.Misses) / float64(f.Reads), Explanation: f.Explanation, Memory: r.Memory, Classes: r.Classes, CurrItems: c.now("curr_items"),
		Evictions: max(c.rise("evictions"), explanation.Sum(f.Explanation.Families).Evicted), FailedStores: c.rise("store_no_memory"),
	}
	a.model.GetHits, a.model.GetMisses = f.Reads-f.Misses, f.Misses
	if reads, misses := explanation.Reads(f.Explanation.Families); reads > 0 { // they also cover the time that was not checked
		a.model.GetHits, a.model.GetMisses = reads-misses, misses
	}
	r.Explanation, r.RecordedMissRatio, r.BaselineMissRatio = f.Explanation, &a.model.MissRatio, &a.model.MissRatio
	if f.Via != "watch" {
		a.has |= hasFamilies
	}
	if len(f.Curve) > 0 {
		a.has |= isChecked | hasShadows
	}
}

func capitalized(sentence string) string { return strings.ToUpper(sentence[:1]) + sentence[1:] }

// sizeByShadows sizes the cache for its worst hour, once there are hours to choose from.
func (a *adviser) sizeByShadows() {
	judged, hour := a, a.observed().WorstHour
	if hour != nil {
		judged = a.during(hour)
	}
	if !a.hasEvicted() {
		a.spareMemory(a.advice.Memory)
		return
	}
	if point, found := judged.enoughMemory(); found {
		a.recommendMemory(point, judged.today(), hour)
		a.advice.LeastMemory = allOf(a.current.MemoryBytes())
		return
	}
	smaller := slices.DeleteFunc(slices.Clone(judged.advice.Curve), func(p results.CurvePoint) bool { return p.MemoryBytes > a.current.MemoryBytes() })
	if len(smaller) > 1 {
		judged.findLeastMemory(smaller)
		a.advice.LeastMemory = judged.advice.LeastMemory
		a.idleMemory()
	}
}

// during returns an adviser who knows only one hour's curve.
func (a *adviser) during(hour *results.Hour) *adviser {
	today := pointAt(hour.Curve, a.current.MemoryBytes()).MissRatio
	return &adviser{
		has: a.has, current: a.current, window: a.window, model: &results.Summary{MissRatio: today},
		advice: results.Advice{Curve: hour.Curve, BaselineMissRatio: &today},
	}
}

// pointAt returns the zero point if a curve lacks the size.
func pointAt(curve []results.CurvePoint, memoryBytes int64) results.CurvePoint {
	if at := slices.IndexFunc(curve, func(p results.CurvePoint) bool { return p.MemoryBytes == memoryBytes }); at >= 0 {
		return curve[at]
	}
	return results.CurvePoint{}
}

// recommendMemory takes a point of the worst hour's curve or, if hour is nil, of the whole stretch's.
func (a *adviser) recommendMemory(point results.CurvePoint, before float64, hour *results.Hour) {
	if hour == nil {
		a.recommendMoreMemory(point, "")
		return
	}
	worst := fmt.Sprintf(" In the worst hour, from %s, %s of reads missed, and with that memory %s.",
		time.Unix(hour.StartUnix, 0).UTC().Format("15:04 MST on Monday 2 January"), percent(before), estimateAt(point).wouldMiss())
	a.recommendMoreMemory(cmp.Or(pointAt(a.advice.Curve, point.MemoryBytes), point), worst)
}

// sayGainSoFar is empty unless a shadow of that size has not settled, and already misses less than the server.
func (a *adviser) sayGainSoFar(memoryBytes int64) string {
	if f := a.observed(); f != nil {
		for _, s := range f.Shadows {
			if s.MemoryBytes == memoryBytes && s.GainSoFar > 0 {
				return fmt.Sprintf("The shadow of %s has yet to settle, and already misses %s less.", s.Name(), phrase.Points(s.GainSoFar))
			}
		}
	}
	return ""
}

// classesByShadow judges the shadow that has other classes.
func (a *adviser) classesByShadow() {
	shadows := a.observed().Shadows
	at := slices.IndexFunc(shadows, func(s results.Shadow) bool { return s.Flags != nil && s.MissRatio != nil })
	if at < 0 {
		return
	}
	s := shadows[at]
	e := estimateAt(results.CurvePoint{MissRatio: *s.MissRatio, MissRatioRange: s.MissRatioRange})
	if text := a.judgeGainOfClasses(e); text != "" {
		a.recommendWith(a.starting(results.ConfigOf(s.Flags), results.RemedyClasses, text), e, needsRestart, nil)
		a.adoptLast()
	}
}

// sayWhatShadowsLack names those that have yet to settle.
func (a *adviser) sayWhatShadowsLack(f *observe.Figures) {
	r := &a.advice
	r.Evidence = append(r.Evidence, "shadows")
	var unsettled, unforeseen int
	var longest float64
	for _, s := range f.Shadows {
		if !s.IsSettled {
			if unsettled, longest = unsettled+1, max(longest, s.SettlesInSeconds); s.SettlesInSeconds == 0 {
				unforeseen++
			}
		}
	}
	var lacks []string
	if unsettled > 0 {
		lacks = append(lacks, fmt.Sprintf("Of the %d shadows, %d had not settled, and so have no figures.", len(f.Shadows), unsettled))
		if unforeseen == 0 {
			lacks = append(lacks, fmt.Sprintf("They need about %s more of observing.", phrase.Roughly(seconds(longest))))
		}
	}
	if unsettled < len(f.Shadows) && len(f.Curve) == 0 && (f.Check == nil || f.Check.Agrees) {
		lacks = append(lacks, "The shadows that have settled have yet to agree with the server for long enough to give figures.")
	}
	if f.Via == "watch" {
		lacks = append(lacks, "The server's log shows no stores, so there are no figures for less memory, other classes or families of keys. Observing its packets gives those.")
	} else if slices.ContainsFunc(r.Remedies, func(r results.Remedy) bool { return r.Kind == results.RemedyTTL || r.Kind == results.RemedyDrop }) {
		lacks = append(lacks, "A minute's recording would say what changing a TTL or dropping a family would gain.")
		r.NextCommand = "slablab advise --from " + cmp.Or(shellSafe(r.Server), "HOST:PORT")
	}
	r.Lacks = strings.Join(lacks, " ")
}

// addUpCurves gives a pool of observed nodes its curve: each point has every node at the same multiple of its memory.
func (p *poolAdviser) addUpCurves() {
	if p.anyMember(func(m *member) bool { return m.Advice.Observation == nil || len(m.Advice.Curve) == 0 }) != nil {
		return
	}
	first := p.members[0].Advice
	for _, point := range first.Curve {
		multiple := float64(point.MemoryBytes) / float64(first.MemoryBytes)
		var sum results.CurvePoint
		var e estimate
		isWhole := true
		for _, m := range p.members {
			at := slices.IndexFunc(m.Advice.Curve, func(own results.CurvePoint) bool {
				const rounding = 1.1 // sizes are whole MiB, and at least a third apart
				ratio := float64(own.MemoryBytes) / float64(m.Advice.MemoryBytes) / multiple
				return ratio < rounding && ratio > 1/rounding
			})
			if isWhole = isWhole && at >= 0; isWhole {
				own := estimateAt(m.Advice.Curve[at])
				sum.MemoryBytes += m.Advice.Curve[at].MemoryBytes
				e = estimate{e.likely + float64(m.readShare*own.likely), e.low + float64(m.readShare*own.low), e.high + float64(m.readShare*own.high)}
			}
		}
		if sum.MissRatio, sum.MissRatioRange = e.likely, results.RangeOf(e.low, e.high); isWhole {
			p.advice.Curve = append(p.advice.Curve, sum)
		}
	}
}
