package advise

import (
	"reflect"
	"strings"
	"testing"

	"github.com/slablab/slablab/analysis/internal/observe"
	"github.com/slablab/slablab/analysis/internal/results"
)

func TestAPoolsCurveWeighsItsNodesAndHasOnlyTheSizesThatAllHave(t *testing.T) {
	point := func(sizeMiB int64, missRatio, margin float64) results.CurvePoint {
		return results.CurvePoint{MemoryBytes: sizeMiB << 20, MissRatio: missRatio, MissRatioRange: results.RangeOf(missRatio-margin, missRatio+margin)}
	}
	observed := func(sizeMiB int64, readShare float64, curve ...results.CurvePoint) *member {
		return &member{readShare: readShare, Node: &Node{Advice: &results.Advice{MemoryBytes: sizeMiB << 20, Curve: curve, Observation: new(results.Observation)}}}
	}
	p := poolAdviser{members: []*member{
		observed(64, 0.75, point(32, 0.75, 0.125), point(64, 0.5, 0), point(128, 0.25, 0.125), point(256, 0.125, 0)),
		observed(101, 0.25, point(50, 0.25, 0.125), point(101, 0.25, 0), point(202, 0.125, 0)),
	}}
	p.addUpCurves()
	if want := []results.CurvePoint{point(82, 0.625, 0.125), point(165, 0.4375, 0), point(330, 0.21875, 0.09375)}; !reflect.DeepEqual(p.advice.Curve, want) {
		t.Errorf("the curve is %+v, not %+v", p.advice.Curve, want)
	}
}

func TestAShadowThatHasNotSettledSpeaksOnlyForItsOwnSize(t *testing.T) {
	a := adviser{window: &Window{observed: &observe.Figures{Observation: results.Observation{
		Shadows: []results.Shadow{{MemoryBytes: 96 << 20}, {MemoryBytes: 128 << 20, GainSoFar: 0.042}},
	}}}}
	if less, twice := a.sayGainSoFar(96<<20), a.sayGainSoFar(128<<20); less != "" || !strings.Contains(twice, "-m 128 has yet to settle, and already misses 4.20 points less") {
		t.Errorf("it says %q and %q", less, twice)
	}
}
