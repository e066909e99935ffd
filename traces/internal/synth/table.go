package synth

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/slablab/slablab/internal/base/quantity"
	"github.com/slablab/slablab/traces/internal/row"
)

// defaultTailCapBytes keeps an unbounded distribution under memcached's default item limit.
const defaultTailCapBytes = 1_000_000

// Table is a distribution as equally likely values: index it with 16 random bits.
type Table [1 << 16]uint32

// part gives one term's value at a quantile, or at a draw of its own.
type part func(quantile float64, r *Random) uint32

func fixed(value uint32) part { return func(float64, *Random) uint32 { return value } }

// newTable reads "TERM[@WEIGHT],..." and gives each term its share of the table.
func newTable(spec string, parse func(term string) (part, error)) (*Table, error) {
	var parts []part
	var cumulative []float64
	total := 0.0
	for term := range strings.SplitSeq(spec, ",") {
		term, weightText, weighted := strings.Cut(strings.TrimSpace(term), "@")
		weight := 1.0
		if weighted {
			var err error
			if weight, err = strconv.ParseFloat(weightText, 64); err != nil || !(weight >= 0 && weight <= 1e12) {
				return nil, fmt.Errorf("the weight %q is not a number from 0 to 1e12", weightText)
			}
		}
		p, err := parse(term)
		if err != nil {
			return nil, err
		}
		total += weight
		parts, cumulative = append(parts, p), append(cumulative, total)
	}
	if total == 0 {
		return nil, errors.New("every weight is 0")
	}
	table, random, start := new(Table), Random(0), 0
	for i, p := range parts {
		end := int(math.Round(float64(cumulative[i] / total * float64(len(table)))))
		for at := start; at < end; at++ {
			table[at] = p((float64(at-start)+0.5)/float64(end-start), &random)
		}
		start = end
	}
	return table, nil
}

// Sizes reads terms of the form N, LOW-HIGH, lognormal:MEDIAN:SIGMA[:MAX] or pareto:MIN:ALPHA[:MAX].
func Sizes(spec string) (*Table, error) {
	return newTable(spec, func(term string) (part, error) {
		if words := strings.Split(term, ":"); len(words) > 1 {
			return tailedSizes(words)
		}
		lowText, highText, isRange := strings.Cut(term, "-")
		if !isRange || lowText == "" {
			size, err := parseSize(term)
			return fixed(size), err
		}
		low, err := parseSize(lowText)
		if err != nil {
			return nil, err
		}
		high, err := parseSize(highText)
		if err == nil && high < low {
			err = fmt.Errorf("the range %q runs backwards", term)
		}
		return func(quantile float64, _ *Random) uint32 {
			return low + uint32(quantile*float64(high-low+1))
		}, err
	})
}

func tailedSizes(words []string) (part, error) {
	if len(words) < 3 || len(words) > 4 || words[0] != "lognormal" && words[0] != "pareto" {
		return nil, fmt.Errorf("%q is neither lognormal:MEDIAN:SIGMA[:MAX] nor pareto:MIN:ALPHA[:MAX]", strings.Join(words, ":"))
	}
	scale, err := parseSize(words[1])
	if err != nil {
		return nil, err
	}
	shape, err := strconv.ParseFloat(words[2], 64)
	if err != nil || !(shape > 0 && shape <= 100) {
		return nil, fmt.Errorf("the shape %q is not a number above 0 and up to 100", words[2])
	}
	limit := max(scale, defaultTailCapBytes)
	if len(words) == 4 {
		if limit, err = parseSize(words[3]); err != nil {
			return nil, err
		}
	}
	scaled := func(factor float64) uint32 {
		return uint32(min(max(math.Round(float64(float64(scale)*factor)), 1), float64(limit)))
	}
	if words[0] == "pareto" {
		return func(quantile float64, _ *Random) uint32 { return scaled(pow(quantile, -1/shape)) }, nil
	}
	return func(_ float64, r *Random) uint32 { return scaled(exp(float64(shape * r.normal()))) }, nil
}

func parseSize(text string) (uint32, error) {
	size, err := humanize.ParseBytes(text)
	if err != nil || size < 1 || size > row.MaxValueBytes {
		return 0, fmt.Errorf("%q is not a size from 1 byte to 1GiB, such as 300, 20KB or 512KiB", text)
	}
	return uint32(size), nil
}

// TTLs reads terms that are durations or counts of seconds; 0 is no expiry.
func TTLs(spec string) (*Table, error) {
	return newTable(spec, func(term string) (part, error) {
		if seconds, err := strconv.ParseUint(term, 10, 31); err == nil {
			return fixed(uint32(seconds)), nil
		}
		ttl, err := quantity.Duration(term)
		if err != nil || ttl < 0 || ttl%time.Second != 0 || ttl/time.Second > math.MaxInt32 {
			return nil, fmt.Errorf("%q is not a whole number of seconds, such as 30, 5m, 1h or 7d", term)
		}
		return fixed(uint32(ttl / time.Second)), nil
	})
}

// Ops reads terms that name operations on a key.
func Ops(spec string) (*Table, error) {
	names := row.OpNames[:row.Flush]
	return newTable(spec, func(term string) (part, error) {
		op := slices.Index(names, strings.ToLower(term))
		if op < 0 {
			return nil, fmt.Errorf("%q is not one of %s; write a mix as get@9,set@1", term, strings.Join(names, ", "))
		}
		return fixed(uint32(op)), nil
	})
}
