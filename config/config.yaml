# config/README.md explains these settings. workflow/schemas/config.schema.yaml describes every key.

sales:
  years: [2017]  # yearly files to download; [] for none
  files: []      # paths or URLs, applied in order after the years
  base_url: https://price-paid-data.publicdata.landregistry.gov.uk/
  categories: [A]
  start: null
  end: null
  max_rejected: 0.05

postcodes:
  source: https://api.os.uk/downloads/v1/products/CodePointOpen/downloads?area=GB&format=CSV&redirect

# To map a table in place of sales:
# data: {files: [pm10.csv], value: pm10}

holdout: 0.1

runs:
  paper:
    method: dual
    property_types: [F]
    grid: [25, 25]
    n_members: 200
    batches: {size: 100, count: 20}
  detailed:
    method: local
    bounds: auto
    resolution: auto
    batches: {period: month}

synthetic: {runs: 10, steps: 200}

dask:
  scheduler: null
