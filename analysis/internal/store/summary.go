package store

import (
	"cmp"
	"encoding/json"
	"math"
	"strconv"

	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/analysis/internal/tables"
)

// TotalsOf returns a summary as the tables hold it.
func TotalsOf(s *results.Summary) tables.Totals {
	m := s.Memory
	totals := tables.Totals{
		Counts: tables.Counts{
			Requests: s.Requests, Fills: s.Fills, GetHits: s.GetHits, GetMisses: s.GetMisses, MissRatio: s.MissRatio,
			Evictions: s.Evictions, FailedStores: s.FailedStores, SlabsMoved: s.SlabsMoved,
		},
		Percentiles: percentiles(s.Latency, s.Direct), Tail: tailOf(s.Latency.Tail),
		Contents:  contentsOf(m, s.CurrItems, s.TotalPages),
		PoolBytes: m.PoolBytes, UnallocatedBytes: m.UnallocatedBytes, LimitBytes: s.LimitMaxbytes,
		Flash: flashOf(s.Flash),
	}
	if s.GetHits+s.GetMisses == 0 {
		totals.MissRatio = math.NaN()
	}
	return totals
}

func summaryRow(s *results.Summary) (tables.SummaryRow, error) {
	text, err := json.Marshal(s)
	return tables.SummaryRow{Totals: TotalsOf(s), DurationSeconds: s.DurationSeconds, Digest: s.Digest, JSON: string(text)}, err
}

// WriteSweepTable writes sweep.arrow to a new file at path, and syncs it.
func WriteSweepTable(path string, sweep *results.Sweep) error {
	var rows []tables.SweepRow
	var model results.LatencyModel
	for _, run := range sweep.Runs {
		row := tables.SweepRow{
			Dir: run.Dir, Flags: run.Flags, Factor: results.ConfigOf(run.Flags).Factor(),
			Release: run.Release, Rebalancer: run.Rebalancer, Eviction: run.Eviction, Seed: run.Seed, Speed: cmp.Or(run.Speed, 1),
			Totals: TotalsOf(&run.Summary), Digest: run.Digest,
		}
		row.MissRatioLow, row.MissRatioHigh = run.MissRatioRange.Bounds(run.MissRatio)
		if row.Factor == 0 {
			row.Factor = math.NaN()
		}
		rows, model = append(rows, row), results.LeastTrusted(model, run.Latency.Model)
	}
	return tables.Sweep.Write(path, withModel(model, tables.Metadata{
		tables.KeyRuntime: runtimeReplay, tables.KeySynthetic: strconv.FormatBool(sweep.Trace.Synthetic), tables.KeyTraceHash: sweep.Trace.Hash,
	}), rows...)
}

func withModel(model results.LatencyModel, metadata tables.Metadata) tables.Metadata {
	if model != "" {
		metadata[tables.KeyLatencyModel] = string(model)
	}
	return metadata
}
