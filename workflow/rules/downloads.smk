# Downloads are local rules, because compute nodes often have no network.
# The first also fetches a table.
rule fetch_sales:
    output:
        file=f"{RESOURCES}/{SECTION}/{{name}}",
    log:
        f"{LOGS}/fetch_sales/{{name}}.log",
    benchmark:
        f"{LOGS}/fetch_sales/{{name}}.tsv"
    wildcard_constraints:
        name="[^/]+",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scaled(500),
        runtime=scaled(120),
    params:
        url=lambda wildcards: sources.url_of(wildcards.name, INPUTS),
    shell:
        job("fetch", arguments="{params.url:q} {output.file:q}")


rule fetch_postcodes:
    output:
        file=f"{RESOURCES}/postcodes/{{name}}",
    log:
        f"{LOGS}/fetch_postcodes/{{name}}.log",
    benchmark:
        f"{LOGS}/fetch_postcodes/{{name}}.tsv"
    wildcard_constraints:
        name="[^/]+",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scaled(500),
        runtime=scaled(60),
    params:
        url=lambda wildcards: sources.url_of(wildcards.name, REFERENCES),
    shell:
        job("fetch", arguments="{params.url:q} {output.file:q}")


# Its outputs are not declared, or Snakemake would delete the files that it has to compare.
rule refresh_downloads:
    log:
        f"{LOGS}/refresh_downloads.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=scaled(500),
        runtime=scaled(120),
    params:
        config=lambda _: json.dumps(PLAN.config),
    shell:
        job("refresh_downloads", arguments="{params.config:q}")
