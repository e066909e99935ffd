package main

import (
	"slices"
	"testing"
)

func TestFlashSizes(t *testing.T) {
	const m, g = 1 << 20, 1 << 30
	for list, want := range map[string][]int64{
		"0,512m, 1G,1t": {0, 512 * m, g, 1024 * g},
		"1g..4g:x2":     {g, 2 * g, 4 * g},
		"0..1g:512m":    {0, 512 * m, g},
		"1.5g":          nil,
		"64":            nil,
		"-1g":           nil,
		"1gb":           nil,
		"9999999999t":   nil,
		"1g..2g":        nil,
	} {
		if got, err := flashSizesIn(list); !slices.Equal(got, want) || (err == nil) != (want != nil) {
			t.Errorf("%s: got %v, %v", list, got, err)
		}
	}
}
