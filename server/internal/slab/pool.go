package slab

// GrowPool takes new pages for the pool, as far as the limit allows, until it has so many.
func (s *Store) GrowPool(pages int) {
	var taken []Page
	for range pages {
		if page := s.take(PageBytes, false); page != nil {
			taken = append(taken, page)
		}
	}
	for _, page := range taken {
		s.ToPool(page)
	}
}
